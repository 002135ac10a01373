"""Small files in the forms that call-centre systems and people write."""

from datetime import UTC, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipeline.tables.reading import read_table
from tests.pipeline.tables.looking import arrivals, lists, noticed

AMAZON = """
    QueueName,ChannelType,TimeStamp,IntervalDuration,IncomingContactVolume,AverageHandleTime
    Sales,VOICE,2023-03-01T08:00:00Z,15mins,10,200
    Help,VOICE,2023-03-01T08:00:00Z,15mins,3,90
    Sales,VOICE,2023-03-01T08:15:00Z,15mins,-,-
    Help,VOICE,2023-03-01T08:15:00Z,15mins,4,95
    Sales,VOICE,2023-03-01T08:30:00Z,15mins,30,100
    Help,VOICE,2023-03-01T08:30:00Z,15mins,5,99
    """


def test_amazon_connect(read):
    table = read(AMAZON, where={"QueueName": "sales"})
    assert lists(table) == {"arrivals": [10, 0, 30], "service_time": [200, 125, 100]}
    assert (table.start, table.zone) == (datetime(2023, 3, 1, 8, tzinfo=UTC), "UTC")
    assert noticed(table, "volume-weighted mean of 125 s")


def test_several_queues_need_a_choice(read, refusal):
    message = refusal(AMAZON)
    assert "rows 2 and 3" in message
    assert 'where = { QueueName = "Sales" }' in message
    fields = read(AMAZON, split="QueueName").fields
    assert fields["arrivals"].sel(QueueName="Help").values.tolist() == [3, 4, 5]
    assert fields["service_time"].sel(QueueName="Sales").values.tolist() == [200, 125, 100]


def test_amazon_connect_metrics(read):
    table = read("""
        Queue,StartInterval,EndInterval,Contacts queued,Contacts handled,Average handle time
        A,2023-03-01T08:00:00.000Z,2023-03-01T08:30:00.000Z,12,11,200
        A,2023-03-01T08:30:00.000Z,2023-03-01T09:00:00.000Z,14,10,210
        """)
    assert (table.start.hour, arrivals(table)) == (8, [12, 14])


def test_genesys_gives_a_total_handle_time(read):
    table = read("""
        Interval Start UTC Date,Queue,Offered,Interactions Handled,Total Handle Time (Seconds)
        2023-03-01 08:00,A,12,10,2000
        2023-03-01 08:15,A,25,20,3000
        """)
    assert lists(table) == {"arrivals": [12, 25], "service_time": [200, 150]}
    assert table.zone == "UTC"


def test_avaya_cms(read):
    table = read("""
        Split/Skill Summary Interval
        Date:,3/14/2023
        Split/Skill:,Sales

        Time,Avg Speed Ans,ACD Calls,Avg ACD Time,Avg ACW Time,Aban Calls,Avg Pos Staff
        Totals,:12,42,3:00,:40,3,4.0
        11:00 - 11:30AM,:10,10,3:05,:45,1,3.5
        11:30 - 12:00PM,:11,12,2:55,:30,0,4.4
        12:00 - 12:30PM,:15,11,3:00,1:00,2,4.6
        12:30 - 1:00PM,:15,9,3:00,:05,0,3.0
        """)
    assert (table.start, table.interval) == (11 * 3600, 1800)
    assert lists(table) == {
        "arrivals": [11, 12, 13, 9],
        "servers": [4, 4, 5, 3],
        "service_time": [230, 205, 240, 185],
    }
    assert noticed(table, "Fractional servers in 3 intervals")


def test_calabrio_has_no_header(read, refusal):
    text = (
        "Sales,Phone,20210218 08:00,17.5,179,12,4.75\nSales,Phone,20210218 08:15,20.25,170,10,5.2"
    )
    assert "give positions" in refusal(text)
    table = read(text, columns={"arrivals": 4, "service_time": [5, 6], "servers": 7})
    assert table.start == datetime(2021, 2, 18, 8)
    assert lists(table) == {
        "arrivals": [17.5, 20.25],
        "servers": [5, 5],
        "service_time": [191, 180],
    }


def test_nice_iex_leaves_the_repeated_hour_unmarked(read, refusal):
    hours = ["00:00", "01:00", "01:00", "02:00"]
    text = "date|period|offered\n" + "".join(f"11052023|{t}|{n}\n" for n, t in enumerate(hours, 1))
    assert "date_order" in refusal(text)
    assert "set the zone" in refusal(text, date_order="mdy")
    table = read(text, date_order="mdy", zone="America/New_York")
    assert arrivals(table) == [1, 2, 3, 4]
    assert table.start.astimezone(UTC) == datetime(2023, 11, 5, 4, tzinfo=UTC)


def test_cisco_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Queue Activity Report"],
        ["Calls Presented", "Avg Handle Time"],
        [30, time(0, 3, 10)],
        [],
        ["Interval Start Time", "Interval End Time", "Calls Presented", "Avg Handle Time"],
        [datetime(2023, 3, 1, 8), datetime(2023, 3, 1, 8, 30), 10, time(0, 3, 5)],
        [datetime(2023, 3, 1, 8, 30), datetime(2023, 3, 1, 9), 20, time(0, 3, 0)],
        [None, None, 30, time(0, 3, 2)],
        ["Generated on 3/2/2023 by admin"],
        ["Filter", 7],
    ]:
        book.active.append(row)
    book.save(tmp_path / "report.xlsx")
    table = read_table(tmp_path / "report.xlsx")
    assert lists(table) == {"arrivals": [10, 20], "service_time": [185, 180]}
    assert noticed(table, "Skipped rows 8, 9 and 10")


@pytest.mark.parametrize(
    "header",
    [
        "Interval;Calls;AHT (min);Agents",
        "TIME;FORECAST_VOLUME;AVG_HANDLE_TIME_MIN;SCHEDULED",
        "Uhrzeit;Anzahl Anrufe;Ø Bearbeitungszeit in Minuten;Mitarbeiter",
        "Heure;Nombre d'appels;Durée moyenne de traitement (min);Effectif",
        "Hora;Llamadas recibidas;TMO [minutos];Agentes",
        "Horário;Ligações;Tempo médio de atendimento (min);Atendentes",
        "Time;Calls;AHT;Agents\nhh:mm;calls;min;people",
    ],
)
def test_own_sheets_in_five_languages(read, header):
    text = f"{header}\n08:00-08:30;1.200;3,5;150\n08:30-09:00;980;3,25;120\nTotal;2.180;3,4;\n"
    table = read(text.encode("cp1252"))
    assert (table.start, table.interval) == (8 * 3600, 1800)
    assert lists(table) == {
        "arrivals": [1200, 980],
        "servers": [150, 120],
        "service_time": [210, 195],
    }


def test_targets_beside_a_forecast_are_left_alone(read):
    table = read(
        "\ufefftc,call_volume,aht,service_level,art\n"
        "2023-03-01 00:00:00.000,15,413.5,80,30\n2023-03-01 00:15:00.000,11,421,80,30\n"
    )
    assert lists(table) == {"arrivals": [15, 11], "service_time": [413.5, 421]}
    assert table.unused == ("service_level", "art")


def test_headers_repeated_on_each_page(read):
    assert arrivals(read("time,calls\n8:00,1\n\ntime,calls\n9:00,2\nPage 2 of 2\n")) == [1, 2]


def test_queues_are_pooled(read, refusal):
    table = read(AMAZON, pool="QueueName")
    assert lists(table) == {
        "arrivals": [13, 4, 35],
        "service_time": pytest.approx([(2000 + 270) / 13, 95, (3000 + 495) / 35]),
    }
    repeated = AMAZON + "Help,VOICE,2023-03-01T08:30:00Z,15mins,5,99"
    assert "rows 7 and 8 have the same time" in refusal(repeated, pool="QueueName")


def test_pooling_keeps_the_calls_and_the_work_of_random_queues():
    random = np.random.default_rng(8)
    times = pd.date_range("2023-10-28", periods=49, freq="h", tz="Europe/Berlin").tz_localize(None)
    frame = pd.DataFrame({"time": np.tile(times, 3), "queue": np.repeat(list("ABC"), 49)})
    calls, aht = random.integers(1, 50, (3, 49)), random.integers(60, 600, (3, 49))
    frame = frame.assign(calls=calls.ravel(), aht=aht.ravel(), agents=2)
    values = read_table(frame, pool="queue", zone="Europe/Berlin").values
    assert values["arrivals"].tolist() == calls.sum(axis=0).tolist()
    assert values["arrivals"] * values["service_time"] == pytest.approx((calls * aht).sum(axis=0))
    assert set(values["servers"]) == {6}
