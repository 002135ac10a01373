import datetime

import pytest
from openpyxl import Workbook

from pipeline import StudyError
from pipeline.tables.shift_file import ShiftSpec, read_shifts
from sbc_engine import Shift

SHIFTS = [
    Shift(name="früh", start="6:00", length="450min", breaks="30min after 4h", cost=150.5),
    Shift(name="night", start="22:00", length="8h", cost=1200, max_people=4),
]


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "shifts.csv"
    path.write_text(text, encoding)
    return read_shifts(path, ShiftSpec())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "name,start,end,breaks,cost,max\nfrüh,06:00,13:30,10:00-10:30,150.5,\n"
        "night,22:00,06:00,,1200,4",
        "Rota for March\n\nShift;Start time;Hours;Break;Cost (EUR);Max people\n"
        "früh;0600;7,5;0,5h after 4h;150,50 €;-\nnight;2200;8;;1.200 €;4\n;;;;;\nTotal;;15,5;;;4",
        "shift\tstart\tlength\tlunch\tcost\tmax\nfrüh\t6 AM\t7:30\t10:00-10:30 AM\t$150.50\t\n"
        "night\t10:00 PM\t8 hours\t\t$1,200\t4",
        "name,start,length (min),breaks,cost,max\nfrüh,6,450,30min after 4h,150.5,\n"
        "night,22:00-06:00,,,1200,4",
    ],
)
def test_spellings_of_the_same_shifts(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding)[0] == SHIFTS


def test_a_workbook_with_time_cells(tmp_path):
    book = Workbook()
    book.active.append(["name", "start", "length", "breaks", "cost", "max"])
    book.active.append(["früh", datetime.time(6), datetime.time(7, 30), "10:00-10:30", 150.5])
    book.active.append(["night", datetime.time(22), datetime.timedelta(hours=8), None, 1200, 4])
    book.save(tmp_path / "shifts.xlsx")
    assert read_shifts(tmp_path / "shifts.xlsx", ShiftSpec())[0] == SHIFTS


def test_rules_in_columns_in_lines_and_in_place_of_a_file(tmp_path):
    rule = Shift(length="8h", every="30min", start="6:00", last_start="14:00")
    words = "8 hours, starting every 30 minutes from 06:00 to 14:00"
    assert read(tmp_path, "start,last start,length,every\n6:00,14:00,8,0:30")[0] == [rule]
    assert read(tmp_path, f"{words}\n22:00-06:00")[0] == [rule, Shift(start="22h", length="8h")]
    assert read_shifts(words, ShiftSpec())[0] == [rule]
    assert read_shifts("4h every hour", ShiftSpec())[0] == [Shift(length="4h", every="1h")]


def test_an_unused_column_gets_a_notice(tmp_path):
    assert '"manager" went unused' in read(tmp_path, "start,end,manager\n8:00,16:00,x")[1][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n8:00,16:00\nnoonish,20:00", 'row 3, column "start": "noonish" is not a time'),
        ("start,end\n8.5,16:00", '"8.5" is not a time'),
        ("start,end\n8.50,16:00", "no clear time"),
        ("start,length\n8:00,480", '"480" has no unit'),
        ("length,every\n8h,30", '"30" has no unit'),
        ("start,length\n8:00,long", "is not a duration"),
        ("start,end,length\n8:00,16:30,8h", "row 2, length: 8h doesn't match"),
        ("start,end,length\n8:00-16:00,,7h", "row 2, length: 7h doesn't match"),
        ("start,end,breaks\n8:00,16:00,30min", 'row 2, breaks: "30min" is not a break'),
        ("start,end,cost\n8:00,16:00,5\n9:00,17:00,", "row 3.*a cost for every shift"),
        ("start,end,max\n8:00,16:00,-1", "is negative"),
        ("start,end,max peple\n8:00,16:00,1", 'Did you mean "max_people"'),
        ("start,end,days\n8:00,16:00,Mon-Fry", 'row 2, column "days": "Mon-Fry" is no choice'),
        ("start,end,days\n8:00,16:00,5", "is no choice of days"),
        ("start,end,days off\n8:00,16:00,Sat", "if these are the days on which"),
        ("start,end,day\n2025-03-03 8:00,16:00,Tue", "is not on Tue"),
        ("start,end,date\n8:00,16:00,03/04/2025", "could be 03 April"),
        ("start,end,Mon,Tue\n8:00,16:00,x,maybe", "is no tick"),
        ("start,end,Mon,Tue\n8:00,16:00,,", "no day is ticked"),
        ("start,begin,end\n8:00,8:00,16:00", "both give the start"),
        ("start,end,\n8:00,16:00,12", "values but no header"),
        ("start,end\n8:00,16:00,12", "row 2 has more cells"),
        ("name,start,end,cost\nA,8:00,16:00,5\nB,17:00,6", "row 3 has 3 cells and the header 4"),
        (
            "start,end,break,break length\n8:00,16:00,,30\n9:00,17:00,12:00,30",
            "a break with no start",
        ),
        ("start,end,break,break length\n8:00,16:00,12:00,inf", "no length for a break"),
        ("start,end\n", "no shifts"),
        ("apples,pears\n1,2", "neither a header nor a shift"),
        ("\n", "empty"),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, text)


DAY_AND_EVENING = [
    Shift(name="A", start="6:00", end="15:00", breaks="10:00-10:30"),
    Shift(name="B", start="15:00", end="0:00", breaks="19:00-19:30"),
]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("name,start,end,break,break_duration", "10:00,30", "19:00,30"),
        (
            "Shift ID,Shift Start Time,Shift End Time,Break Start,Break End",
            "10:00,10:30",
            "7:00 PM,7:30 PM",
        ),
        ("Shift,From,To,Lunch (min),Lunch at", "30,10:00", "30,19:00"),
        ("Schicht,Beginn,Ende,Pause Beginn,Pause Dauer", "10:00,0:30", "19:00,30 min"),
        ("code,start_hour,end_hour,break1_start,break1_hours", "1000,0.5", "1900,0.5"),
    ],
)
def test_a_break_in_two_columns(tmp_path, header, first, second):
    shifts, notices = read(tmp_path, f"{header}\nA,06:00,15:00,{first}\nB,15:00,00:00,{second}\n")
    assert (shifts, notices) == (DAY_AND_EVENING, [])


def test_several_breaks(tmp_path):
    text = "start,end,Break 1,Break 1 length,Lunch start,Lunch end\n8:00,16:00,10:00,15,12:00,12:45"
    assert read(tmp_path, text)[0] == [
        Shift(start="8:00", end="16:00", breaks="10:00-10:15; 12:00-12:45")
    ]


@pytest.mark.parametrize(
    "header", ["Paid Minutes", "cost per hour", "max_days", "Min rest (h)", "break_paid"]
)
def test_other_columns_are_named_and_left(tmp_path, header):
    shifts, (notice,) = read(tmp_path, f"Shift ID,Start,End,{header}\nA,06:00,15:00,5\n")
    assert shifts == [Shift(name="A", start="6:00", end="15:00")]
    assert f'"{header}" went unused' in notice


def test_a_break_with_no_time_is_said_to_be_left_out(tmp_path):
    shifts, (notice,) = read(tmp_path, "start,end,Break (min)\n06:00,15:00,30\n")
    assert shifts == [Shift(start="6:00", end="15:00")]
    assert "doesn't say when the break begins" in notice


def test_titles_footnotes_and_named_columns(tmp_path):
    path = tmp_path / "shifts.csv"
    path.write_text(
        "Rota\nWho;On;Off\nA;6:00;15:00\nWho;On;Off\nB;15:00;23:00\nPrinted on Monday\n"
    )
    expected = [Shift(start="6:00", end="15:00"), Shift(start="15:00", end="23:00")]
    for named in ({"start": "On", "end": "off"}, {"start": "2", "end": "3"}):
        assert read_shifts(path, ShiftSpec(named))[0] == expected


def test_the_sheet_of_shifts_is_found_beside_a_forecast(tmp_path):
    book = Workbook()
    book.active.append(["time", "calls"])
    book.create_sheet("Rota").append(["start", "end"])
    book["Rota"].append(["8:00", "16:00"])
    book.save(tmp_path / "plan.xlsx")
    assert read_shifts(tmp_path / "plan.xlsx", ShiftSpec())[0] == [Shift(start="8:00", end="16:00")]


@pytest.mark.parametrize(
    "text",
    [
        'start,end,days\n9:00,17:00,Mon-Fri\n10:00,14:00,"Sat, Sun"',
        "Beginn;Ende;Tage\n9:00;17:00;Mo, Di, Mi, Do, Fr\n10:00;14:00;Sa-So",
        "start,end,Mon,Tue,Wed,Thu,Fri,Sat,Sun\n9:00,17:00,x,x,x,x,x,,\n10:00,14:00,0,0,0,0,0,1,1",
        "Mon-Fri 09:00-17:00\n10:00-14:00 on weekends",
        "Weekdays: 9:00 to 17:00\nSat, Sun 10:00-14:00",
    ],
)
def test_spellings_of_the_same_days(tmp_path, text):
    week = Shift(start="9:00", end="17:00", days="Mon-Fri")
    assert read(tmp_path, text) == ([week, Shift(start="10:00", end="14:00", days="Sat-Sun")], [])
    assert read_shifts("Mon-Fri 09:00-17:00", ShiftSpec())[0] == [week]


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2025-03-14 22:00,2025-03-15 06:00",
        "Day,Date,Start,End\nFriday,14/03/2025,22:00,06:00",
        "Start date,Start time,End date,End time\n3/14/2025,10:00 PM,3/15/2025,6:00 AM",
    ],
)
def test_spellings_of_the_same_date(tmp_path, text):
    assert read(tmp_path, text)[0] == [Shift(start="22:00", end="6:00", days="2025-03-14")]
