"""A row with the wrong number of cells never puts a value into another column."""

import numpy as np
import pytest

from tests.pipeline.tables.looking import arrivals, lists, noticed

HEADER = "Time,Calls,AHT,Agents"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "Time\tQueue\tNote\tCalls\tAHT\tAgents\n08:00\tHelp\tx\t40\t200\t7\n"
            "08:30\tHelp    x\t60\t210\t9\n09:00\tHelp\tx\t50\t190\t8\n",
            "row 3 has 5 cells and the header 6",
        ),
        (f"{HEADER}\n08:00,40,200,7\n08:30,210,9\n09:00,50,190,8\n", "row 3 has 3 cells"),
        (f"{HEADER}\n08:00,40,200,7\n08:30,60,9\n09:00,50,190,8\n", "row 3 has 3 cells"),
        (f"{HEADER}\n08:00,40,200,7\n60,210,9\n09:00,50,190,8\n", "row 3 has 3 cells"),
        (f"{HEADER}\n08:00,40,200,7\n08:30,60 210,9\n09:00,50,190,8\n", "row 3 has 3 cells"),
        (f"{HEADER},Note\n08:00,40,200,7,\n08:30,210,9,\n09:00,50,190,8,\n", "row 3 has 4 cells"),
        (f"{HEADER},Note\n08:00,40,200,7,\n08:30,60,5,210,9,\n09:00,50,190,8,\n", "row 3 has more"),
        ("Time,Agents,Calls\n08:00,8,9\n08:30,9\n09:00,10,8\n", "row 3 has 2 cells"),
    ],
)
def test_a_shifted_row_is_named_or_skipped(read, refusal, text, words):
    assert words in refusal(text)
    table = read(text, skip_bad_rows=True)
    assert (table.start, table.interval, table.rows) == (8 * 3600, 3600, 2)
    assert noticed(table, "Skipped row 3: the wrong number of cells")


def test_a_short_row_is_not_blamed_on_another_rows_date(read, refusal):
    text = """
        call_id,prio,type,date,entry,arrival,wait,outcome,service time
        1,0,A,980601,8:01:02,8:01:10,5,AGENT,120
        3,0 B,980626,14:07:21,14:07:30,20,HANG,0
        4,0,A,980627,9:41:02,9:41:09,7,AGENT,90
        """
    assert "row 3 has 8 cells and the header 9" in refusal(text)
    assert sum(arrivals(read(text, skip_bad_rows=True))) == 2


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER},Note\n08:00,40,200,7,busy\n08:30,60,210,9\n",
        f"{HEADER},Note\n08:00,40,200,7\n08:30,60,210,9\n",
        f"{HEADER}\n08:00,40,200,7\n08:30,60,210,9,\n",
        f"{HEADER}\n08:00,40,200,7\n08:30,60,210\nTotal,100\n",
    ],
)
def test_a_row_may_lack_its_last_empty_cells(read, text):
    values = lists(read(text))
    assert (values["arrivals"], values["service_time"]) == ([40, 60], [200, 210])


def test_random_losses_are_caught_and_trimmed_ends_are_not(read, refusal):
    random = np.random.default_rng(17)
    for _ in range(60):
        rows = [
            [f"{hour}:00", "Help", *map(str, random.integers([30, 170, 5], [90, 260, 14])), ""]
            for hour in range(6, 22)
        ]
        rows[3][-1] = "checked"
        header = "Time,Queue,Calls,AHT,Agents,Note\n"
        trimmed = header + "".join(",".join(row).rstrip(",") + "\n" for row in rows)
        assert arrivals(read(trimmed)) == [int(row[2]) for row in rows]
        row = int(random.integers(len(rows)))
        del rows[row][random.integers(4)]
        assert f"row {row + 2} has 5" in refusal(header + "\n".join(map(",".join, rows)))


def test_a_row_with_no_time(read, refusal):
    text = "Date,Interval,Calls\n2024-05-13,08:00,21\n2024-05-13,,{}\n2024-05-13,08:30,24\n"
    for nothing in ("", "0", "-"):
        table = read(text.format(nothing))
        assert arrivals(table) == [21, 24]
        assert noticed(table, "Skipped row 3")
    assert "--skip-bad-rows" in refusal(text.format(5))
    assert arrivals(read(text.format(5), skip_bad_rows=True)) == [21, 24]
