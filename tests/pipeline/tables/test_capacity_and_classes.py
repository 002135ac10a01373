import numpy as np
import pytest

from pipeline.errors import StudyError
from sbc_engine import Scenario, solve
from tests.pipeline.tables.looking import arrivals, noticed

ROSTER = "time,calls,AHT,agents\n9:00,100,240,18.7\n9:30,90,240,17\n10:00,0,240,0\n"
LOG = """
    time,priority,wait,outcome,service time
    9:01:10,2,0,answered,100
    9:07:12,0,30,answered,300
    9:12:41,1,50,abandoned,0
    9:31:05,0,10,answered,200
"""


def shares(table):
    return {name: each.share.values.tolist() for name, each in table.fields["classes"].items()}


def test_fractional_servers_keep_their_capacity_under_any_availability(read):
    table = read(ROSTER, fractional=True)
    assert table.values["servers"].tolist() == [19, 17, 0]
    for given, share in (({}, 1), ({"availability": 0.5}, 0.5), ({"availability": [0.5] * 3}, 0.5)):
        scenario = Scenario(**table.fields_with(given))
        capacity = scenario.servers * scenario.availability
        assert capacity.values == pytest.approx(share * np.array([18.7, 17, 0]))
    assert "availability" not in table.fields_with({"servers": 12})
    assert noticed(read(ROSTER), "--fractional")


def test_three_chats_at_once_are_three_times_the_places(read):
    chats = read("time,chats,AHT,concurrency\n09:00,40,600,3\n10:00,40,600,3\n")
    plain = Scenario(interval="1h", start="9:00", arrivals=[40, 40], service_time=600, servers=9)
    assert solve(Scenario(**chats.fields, servers=3)).equals(solve(plain))


def test_pooled_availability_is_weighted_by_servers(read):
    text = "time,queue,calls,agents,Availability %\n"
    text += "".join(f"{t},A,5,30,90\n{t},B,5,10,50\n" for t in ("9:00", "9:30"))
    assert read(text, pool="queue").values["availability"] == pytest.approx([0.8, 0.8])


def test_an_impossible_concurrency_is_refused_with_its_row(refusal):
    assert "row 3" in refusal("time,chats,concurrency\n9:00,4,2\n9:30,4,600\n")


@pytest.mark.parametrize("priority", ["Gold,Other", ["Gold", "Other"]])
def test_classes_come_from_a_column_each_or_a_row_each(read, priority):
    wide = read("time,Other,Gold\n9:00,30,10\n9:30,10,10\n", priority=priority)
    rows = "9:00,Other,30\n9:00,Gold,10\n9:30,Gold,10\n9:30,Other,10\n"
    long = read(f"time,Priority,calls\n{rows}", priority=priority)
    for table in (wide, long):
        assert arrivals(table) == [40, 20]
        assert list(shares(table).items()) == [("Gold", [0.25, 0.5]), ("Other", [0.75, 0.5])]


def test_a_log_gives_each_class_its_share_and_service_time(read):
    table = read(LOG, priority=["vip=2", "other=0,1"])
    assert shares(table) == {"vip": [pytest.approx(1 / 3), 0], "other": [pytest.approx(2 / 3), 1]}
    scenario = Scenario(**table.fields_with({"classes": {"vip": {"answer_within": 5}}}))
    vip, other = scenario.classes.values()
    assert (vip.service_time[0], other.service_time[0], vip.answer_within) == (100, 250, 5)
    assert other.patience == pytest.approx(90)
    with pytest.raises(StudyError, match="none of the table's classes"):
        table.fields_with({"classes": {"gold": {}}})


@pytest.mark.parametrize("extra", ["0,abandoned,0,A", ",abandoned,0,A"])
def test_the_patience_of_a_class_is_its_wait_over_its_abandonments(read, extra):
    """A call that never queued doesn't count, and an empty wait is the other abandoned calls'."""
    calls = ["0,answered,9,A", "60,abandoned,0,A", "60,answered,9,B", "60,abandoned,0,B", extra]
    rows = "".join(f"9:0{at}:11,{call}\n" for at, call in enumerate(calls))
    text = f"time,wait,outcome,service time,priority\n{rows}"
    classes = read(text, priority="A,B", queued_only=True).fields["classes"]
    assert [each.patience for each in classes.values()] == pytest.approx([60, 120])


def test_the_order_of_urgency_is_never_guessed(read, refusal):
    assert noticed(read(LOG), "--priority 0,1,2")
    assert "most urgent first" in refusal(LOG, columns={"priority": "priority"})
    assert 'row 4, column "priority": "1" is in no class' in refusal(LOG, priority="2,0")
    assert "given twice" in refusal(LOG, priority="2,0,2")
