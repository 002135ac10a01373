from datetime import timedelta

import pytest

from pipeline.tables.reading import read_history
from tests.pipeline.tables.looking import arrivals, noticed

LOG = """
    time,wait,outcome,service time
    9:01:10,0,answered,100
    9:07:12,30,answered,300
    9:12:41,50,abandoned,0
    9:14:41,10,abandoned,0
    9:20:03,0,abandoned,0
    9:31:05,20,answered,200
"""


def happened(table, within=20, abandons="missed"):
    overall = table.actuals.overall(within, abandons, over_split=True)
    return {name: pytest.approx(float(figure)) for name, figure in overall.items()}


def report(headers, first, second):
    return f"time,offered,{headers}\n9:00,100,{first}\n9:30,300,{second}\n"


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        *[(header, "91%", "63%") for header in ("Service Level", "% Ans in 20s", "SL (80/20)")],
        *[(header, 91, 63) for header in ("SL %", "Service level 20 seconds", "Actual SL")],
        ("service_level", 0.91, 0.63),
        *[
            (header, 91, 189)
            for header in (
                "Answered within 20s",
                "Calls answered in SL",
                "Contacts answered in 20 seconds",
                "answered_in_time",
                "Answered <= 20s",
            )
        ],
    ],
)
def test_a_service_level_is_a_share_or_a_count(read, header, first, second):
    assert happened(read(report(header, first, second))) == {"service_level": 0.7}


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Abandoned", 4, 36),
        ("Aban Calls", 4, 36),
        ("Abandon %", 4, 12),
        ("Abandoned", "4%", "12%"),
        ("abandonment rate", 0.04, 0.12),
        ("Answered", 96, 264),
    ],
)
def test_a_speed_of_answer_is_weighted_by_the_answered_calls(read, header, first, second):
    table = read(report(f"{header},ASA", f"{first},0:11", f"{second},0:41"))
    assert happened(table) == {"abandonment": 0.1, "mean_wait": (96 * 11 + 264 * 41) / 360}
    assert table.actuals.answered_only


@pytest.mark.parametrize(
    ("header", "cells", "measure", "mean", "is_unclear"),
    [
        ("SL %", [0.81, 0.73, 0.92, 1.02], "service_level", 0.87, False),
        ("SL", [0.81, 0.73, 0.92, "86%"], "service_level", 0.83, False),
        ("Abandon rate", [0.01, 0.02, 0.03, 1.5], "abandonment", 0.39, True),
        ("Abandon %", [0.5, 0.8, 0.3, 1.4], "abandonment", 0.0075, True),
        ("Abandon rate", [0.5, 0.8, 0.3, 0.4], "abandonment", 0.5, True),
        ("Abandon rate", [0.05, 0.08, 0.03, 0.04], "abandonment", 0.05, False),
    ],
)
def test_one_odd_cell_does_not_change_the_unit_of_shares(
    read, header, cells, measure, mean, is_unclear
):
    *usual, odd = cells
    rows = [*usual * 4, odd]  # The odd row has the weight of four.
    text = "".join(f"{at}:00,{400 if at == 12 else 100},{cell}\n" for at, cell in enumerate(rows))
    actuals = (table := read(f"time,calls,{header}\n{text}")).actuals
    assert happened(table) == {measure: mean}
    assert any("fractions or per cent" in notice for notice in actuals.notices) == is_unclear


def test_a_wait_may_be_given_its_unit(read):
    table = read(report("ASA", 1, 2), columns={"speed_of_answer": "ASA in min"})
    assert happened(table) == {"mean_wait": 105} and not noticed(table, "--mean-wait")


@pytest.mark.parametrize(
    ("header", "first", "second", "columns"),
    [
        ("Offered,Abandoned", "60,10", "55,5", {}),
        ("Offered,Abandon rate", "62.5,20%", "80,37.5%", {}),
        ("Offered,Abandoned,SL", "60,10,broken", "55,5,80%", {}),
        ("Calls per hour", 100, 100, {}),
        ("All,Lost", "100,50", "70,20", {"arrivals": "All - Lost"}),
    ],
)
def test_a_total_handle_time_is_shared_by_the_answered_calls(read, header, first, second, columns):
    text = f"time,{header},Total handle time\n9:00,{first},9000\n9:30,{second},6000\n"
    assert read(text, columns=columns).values["service_time"] == pytest.approx([180, 120])


def test_a_hint_sets_the_abandoned_against_a_rates_arrivals(read):
    assert noticed(read("time,Calls per hour,Abandoned\n9:00,100,4\n9:30,100,6\n"), "10.0% abandon")


def test_rows_that_are_still_to_come_dilute_nothing(read):
    assert happened(read(report("Abandoned,ASA", "4,11", ","))) == {
        "abandonment": 0.04,
        "mean_wait": 11,
    }
    assert happened(read(report("Abandoned", "", 36))) == {"abandonment": 0.09}


@pytest.mark.parametrize(
    ("header", "scale", "cells", "level"),
    [
        ("Met SLA", 1, [8, 15, 26, 30, 41, 47, 58, 63], 288 / 360),
        ("Within 20s", 20, [90, 80, 90, 80, 90, 80, 90, 78], 3024 / 3600),
    ],
)
def test_whole_numbers_are_counts_if_they_rise_with_the_arrivals(read, header, scale, cells, level):
    rows = "".join(f"{9 + at}:00,{10 * scale * (at + 1)},{cell}\n" for at, cell in enumerate(cells))
    assert happened(read(f"time,calls,{header}\n{rows}")) == {"service_level": level}


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "-"])
def test_an_undefined_ratio_is_unknown(read, cell):
    assert happened(read(report("SL", cell, "63%"))) == {"service_level": 0.63}


def test_targets_forecasts_and_our_own_results_are_not_what_happened(read):
    assert read(report("service_level", 80, 80)).actuals is None
    assert read(report("Target SL,Forecast ASA", "81,12", "83,14")).actuals is None
    ours = "time,arrivals,servers,service_level,in_system\n9:00,5,2,0.61,1\n9:30,5,2,0.72,1\n"
    assert read(ours).actuals is None


def test_a_service_level_is_not_given_for_another_threshold(read):
    table = read(report("SL 30", 91, 63))
    assert (happened(table), happened(table, 30)) == ({}, {"service_level": 0.7})


@pytest.mark.parametrize("within", [30, "30s", timedelta(seconds=30)])
def test_of_two_service_levels_that_for_answer_within_is_read(read, tmp_path, within):
    read(report("SL 20,SL 30", "81,91", "53,63"))
    table = read_history(tmp_path / "t.csv", {}, {"answer_within": within})
    assert happened(table, 30) == {"service_level": 0.7}


def test_outcomes_go_with_the_calls_that_came(read, tmp_path):
    table = read("time,Forecast calls,Actual calls,Abandoned\n9:00,50,100,4\n9:30,50,300,36\n")
    assert (arrivals(table), happened(table)) == ([50, 50], {"abandonment": 0.1})
    assert arrivals(read_history(tmp_path / "t.csv", {}, {})) == [100, 300]


def test_a_fault_in_what_happened_stops_only_those_who_need_it(read, refusal):
    text = report("Abandoned", 400, 500)
    assert noticed(read(text), "left unread")
    assert "adds up to 900" in refusal(text, columns={"abandoned": "Abandoned"})


def test_those_who_hang_up_before_the_queue_are_no_part_of_it(read):
    text = report("Answered,Abandoned,IVR Abandoned", "80,10,10", "240,30,30")
    assert happened(read(text)) == {"abandonment": 40 / 360}
    assert arrivals(read(text, queued_only=True)) == [90, 270]
    assert happened(read(LOG)) == {"service_level": 0.4, "mean_wait": 22, "abandonment": 0.4}
    assert arrivals(read(LOG)) == [5, 1]
    queued = read(LOG, queued_only=True)
    assert (arrivals(queued), queued.values["patience"]) == ([4, 1], 55)


@pytest.mark.parametrize(
    ("abandons", "level"),
    [("missed", 2 / 5), ("ignored", 2 / 3), ("ignored_if_early", 2 / 4), ("met_if_early", 3 / 5)],
)
def test_a_log_gives_the_service_level_by_each_definition(read, abandons, level):
    assert happened(read(LOG), 20, abandons)["service_level"] == level
