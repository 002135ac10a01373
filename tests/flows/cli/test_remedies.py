"""What a message about a table suggests can be pasted, and gives the right result."""

import io
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import pipeline

QUEUES = "Queue,time,calls\nA,8:00,1\nB,8:00,10\nA,9:00,2\nB,9:00,20\n"
CHANNELS = "Queue,Channel,time,calls\n" + "".join(
    f"{queue},{channel},{hour}:00,{hour}\n" for queue in "AB" for channel in "xy" for hour in (8, 9)
)
# A table, the words of its message before a remedy, and the arrivals once that is followed.
REMEDIES = [
    ("Site,Row ID,Hour,Total,Booths\nNorth,7,8,300,6\nNorth,9,9,420,8\n", "Name one", [300, 420]),
    ("time,Site\n8:00,a\n8:30,b\n", "If each row is one call", [1, 1]),
    ("time,Calls,Offered\n8:00,1,3\n9:00,2,4\n", "Choose", [1, 2]),
    ("Site,calls,h\nNorth,5,8\nNorth,7,9\n", "Name one", [5, 7]),
    ("Site,calls\nNorth,5\nNorth,7\n", "follow each other", [5, 7]),
    ("Date,calls,HE\n2024-05-13,5,8\n2024-05-13,7,9\n", "time of day", [5, 7]),
    ("time,calls\n8:00,5\n", "Give the length", [5]),
    ("period,calls\n1,5\n2,6\n3,7\n", "Give their length", [5, 6, 7]),
    ("time,calls\n0,5\n30,6\n60,7\n", "from midnight", [5, 6, 7]),
    ("time,calls\n8:00,1\n8:30,2\n9:00,3\n9:15,4\n", "rows are missing", [1, 0, 2, 0, 3, 4]),
    ("time,calls\n01/02/2024 8:00,1\n01/02/2024 9:00,2\n", "Set", [1, 2]),
    ("time;calls\n8:00;1.234\n9:00;2\n", "Set", [1.234, 2]),
    (
        "time,calls\n2023-10-29 02:00,1\n2023-10-29 02:00,2\n2023-10-29 03:00,3\n",
        "went back",
        [1, 2, 3],
    ),
    ("time,calls,aht\n8:00,1,200\n9:00,210\n10:00,2,190\n", "leave out", [1, 2]),
    ("time,calls\n8:00,1\n,7\n9:00,2\n", "leave out", [1, 2]),
    ("time,arrival_rate\n8:00,10\n8:30,20\n", "If it is", [5, 10]),
    ("time,direction\n8:01:07,Inbound\n8:02:09,Outbound\n8:03:01,Outbound\n", "instead", [2]),
    (QUEUES, "Choose one", [1, 2]),
    (QUEUES, "add them up", [11, 22]),
    (QUEUES, "solve each", [1, 2, 10, 20]),
    (CHANNELS, "Choose one", [8, 9]),
    (CHANNELS, "add them up", [32, 36]),
]
# A setting as a study file has it, then its flags in brackets. Several may be joined by "and".
_SETTING = r"(\w+ = (?:\{.*?\}|\[.*?\]|\S+)) \((--.*?)\)(?=[ .,;]|$)"


def remedy(message, after):
    """The first remedy after some words: as flags, and as the keys of `[table]`."""
    rest = message[message.rindex(after) :]
    joined = re.search(rf"{_SETTING}(?: and {_SETTING})*", rest, re.MULTILINE)[0]
    flags, keys = [], {}
    for setting, flag in re.findall(_SETTING, joined):
        flags += shlex.split(flag)
        for key, value in tomllib.loads(setting).items():
            keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    return flags, keys


@pytest.fixture
def solve(command):
    def solve(text, *flags):
        Path("t.csv").write_text(text)
        status, out, said = command(
            "solve", "t.csv", "--method", "exact", "--format", "csv", *flags
        )
        return pd.read_csv(io.StringIO(out)) if status == 0 else None, said

    return solve


@pytest.mark.parametrize(("text", "after", "expected"), REMEDIES)
def test_remedies_for_reading(solve, text, after, expected):
    given = ("--servers", 9, "--service-time", 60)
    flags, keys = remedy(solve(text, *given)[1], after)
    steps, said = solve(text, *given, *flags)
    assert steps is not None, said
    assert steps["arrivals"].tolist() == expected
    assert pipeline.read_table("t.csv", **keys).values["arrivals"].ravel().tolist() == expected


@pytest.mark.parametrize(
    ("text", "after", "field", "expected"),
    [
        (
            "time,calls,aht,Site,Heads\n8:00,9,60,a,3\n9:00,9,60,a,4\n",
            "name its",
            "servers",
            [3, 4],
        ),
        (
            "time,calls,agents,Temp,Mins\n8:00,9,3,20,1:00\n9:00,9,3,21,1:30\n",
            "name its",
            "service_time",
            [60, 90],
        ),
        (
            "time,calls,agents,talk,acw\n8:00,9,3,2,1\n9:00,9,3,3,1\n",
            "say so",
            "service_time",
            [180, 240],
        ),
    ],
)
def test_remedies_for_other_fields(solve, text, after, field, expected):
    assert solve(text, *remedy(solve(text)[1], after)[0])[0][field].tolist() == expected


def test_the_remedy_for_an_unknown_outcome_keeps_the_known_ones(solve):
    rows = ["8:01:07,Done,10,100", "8:02:09,Code 7,20,0", "8:03:11,Lost,30,0", "8:04:13,Done,0,80"]
    text = "\n".join(["time,outcome,wait,handle time", *rows])
    keys = remedy(solve(text)[1], "unserved")[1]
    assert pipeline.read_table("t.csv", **keys).values["patience"] == 30


def test_the_patience_that_a_table_implies_gives_back_its_abandonment(solve):
    """20 calls an hour on one agent, with 180 s of service and of patience: 1/e abandon."""
    rows = "".join(
        f"{hour}:00,20,{20 / 2.71828:.2f},{180 / 2.71828:.1f},180,1\n" for hour in (8, 9, 10)
    )
    text = f"time,offered,abandoned,ASA,AHT,agents\n{rows}"
    flags = remedy(solve(text)[1], "imply")[0]
    assert solve(text, *flags)[0]["abandonment"][1] == pytest.approx(0.368, abs=0.001)


def test_remedies_for_a_shift_file(command):
    Path("t.csv").write_text("When,Load,aht\n8:00,10,60\n9:00,10,60\n")
    Path("s.csv").write_text("Who,On,Off\nA,8:00,10:00\n")
    staff = ("staff", "t.csv", "--column", "arrivals=Load", "--shifts", "s.csv", "--method", "sipp")
    status, _, said = command(*staff)
    assert status == 2
    flags = re.search(r"--column start=\S+ --column end=\w+", said)[0].split()
    assert command(*staff, *flags, "--shifts-out", "people.csv")[0] == 0
    assert pd.read_csv("people.csv")[["start", "end"]].values.tolist() == [["08:00", "10:00"]]


def test_remedies_for_a_workbook_of_shifts_and_for_shrinkage(command):
    Path("t.csv").write_text("time,calls,aht,Shrinkage\n8:00,10,60,50%\n9:00,10,60,50%\n")
    with pd.ExcelWriter("s.xlsx") as book:
        for sheet, end in (("Long", "16:00"), ("Short", "10:00")):
            pd.DataFrame({"start": ["8:00"], "end": [end]}).to_excel(
                book, sheet_name=sheet, index=False
            )
    staff = ("staff", "t.csv", "--shifts", "s.xlsx", "--method", "sipp", "--shifts-out", "p.csv")
    staff += tuple(remedy(command(*staff)[2], "Choose one")[0])
    said = command(*staff)[2]
    plain = pd.read_csv("p.csv")
    assert plain["end"].tolist() == ["16:00"]
    assert command(*staff, *re.search(r"--shrinkage \d+%", said)[0].split())[0] == 0
    assert pd.read_csv("p.csv")["people"].tolist() == (2 * plain["servers"]).tolist()
