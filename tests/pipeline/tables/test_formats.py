import pickle
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import fsspec
import openpyxl
import pandas as pd
import pytest

from pipeline.errors import StudyError
from pipeline.tables import limits
from pipeline.tables.files.decoding import decode
from pipeline.tables.files.sources import read_cells
from pipeline.tables.reading import load_table, read_table
from pipeline.tables.spec import TableSpec
from tests.pipeline.tables.looking import arrivals, lists, noticed

PLAIN = "time,calls\n08:00,1\n08:30,2\n"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_as_windows_saves_it(encoding):
    assert decode('name = "Café – 5 €"\r\n'.encode(encoding), "s") == 'name = "Café – 5 €"\n'


def test_a_code_page_is_guessed_aloud_or_named(read, refusal):
    text = "time,queue,calls\n8:00,Отдел продаж и обслуживания клиентов,1\n"
    table = read(text.encode("cp1251"), interval="1h", split="queue")
    assert table.labels.tolist() == ["Отдел продаж и обслуживания клиентов"]
    assert noticed(table, "read as cp1251")
    data = "time,queue,calls\n8:00,Łódź,1\n".encode("cp1250")
    assert read(data, interval="1h", split="queue", encoding="cp1250").labels.tolist() == ["Łódź"]
    assert "line 2: this is not utf-8" in refusal(data, encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ntime;calls\n08:00;1\n08:30;2\n",
        'time,calls\n="0800",\'1\n="0830", "2" \n',
        "time     calls\n08:00    1\n08:30    2\n",
        "time calls\n08:00 1\n08:30 2\n",
        'time,note,calls\n08:00,"two\nlines; or, more",1\n08:30,x\0,2\r\x1a',
        "time,calls,,\n,,,\n08:00,1,,\n08:30,2,checked,\n",
    ],
)
def test_ways_to_separate_cells(read, text):
    table = read(text.encode())
    assert (table.start, arrivals(table)) == (8 * 3600, [1, 2])


def test_an_unusual_separator_is_named(read):
    assert arrivals(read(PLAIN.replace(",", "~"), separator="~")) == [1, 2]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        ("time,calls\n", "no rows of data"),
        ("time,calls,aht\n8:00,12,180\n8:30,12,5,180\n", "row 3 has more cells"),
        ('time,calls,note\n8:00,1,"open\n8:30,2,x\n9:00,3,x\n', "row 2: a cell doesn't end"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as plain XLSX"),
        (b"PK\x03\x04 cut short", "can't be opened as an XLSX"),
        (b"PAR1 cut short", "can't be opened as Parquet"),
        (b"\x7fELF\x02\x01\x01\x00\x00\x00a", "not a text file"),
    ],
)
def test_files_that_are_no_table(refusal, content, words):
    assert words in refusal(content)


def test_paths_and_urls(tmp_path):
    (tmp_path / "t.csv").write_text(PLAIN)
    assert arrivals(load_table(TableSpec(path="t.csv"), tmp_path)) == [1, 2]
    with fsspec.open("memory://tables/t.csv", "w") as file:
        file.write(PLAIN)
    assert arrivals(load_table(TableSpec(path="memory://tables/t.csv"), tmp_path)) == [1, 2]
    with pytest.raises(StudyError, match="doesn't exist"):
        read_table(tmp_path / "other.csv")
    with pytest.raises(StudyError, match="can't be read"):
        read_table(tmp_path)


def test_cells_keep_the_files_row_numbers(tmp_path):
    (tmp_path / "t.csv").write_text("a; b \n\n1\n")
    cells = read_cells(tmp_path / "t.csv")
    assert (cells.rows, cells.numbers) == ([["a", "b"], ["1", ""]], [1, 3])


def test_choice_of_sheet(tmp_path):
    def rows(calls):
        return [["Time", "Calls"], [time(8), calls], [time(9), calls]]

    one = workbook(tmp_path / "one.xlsx", Notes=[["Read me"]], March=rows(3))
    assert arrivals(read_table(one)) == [3, 3]
    two = workbook(tmp_path / "two.xlsx", March=rows(3), April=rows(4))
    with pytest.raises(StudyError, match=r'"March" and "April".*--sheet March'):
        read_table(two)
    assert arrivals(read_table(two, sheet="april")) == arrivals(read_table(two, sheet=2)) == [4, 4]
    with pytest.raises(StudyError, match='no sheet "May"'):
        read_table(two, sheet="May")


def test_excel_cells(tmp_path):
    rows = [
        ["Date", "Time", "Calls", "AHT"],
        [datetime(2023, 3, 1), time(23), 1.234, timedelta(seconds=185)],
        [None, time(23, 29, 59, 997000), "2,5", time(3, 5)],
        [None, 1.0, 3, 185],
    ]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", S=rows))
    book.active["B4"].number_format = book.active["D3"].number_format = "h:mm"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx")
    assert table.start == datetime(2023, 3, 1, 23)
    assert lists(table) == {"arrivals": [1.234, 2.5, 3], "service_time": [185] * 3}
    assert noticed(table, "read as minutes and seconds")


def test_formulas_without_values_are_not_zero(tmp_path):
    path = workbook(tmp_path / "t.xlsx", S=[["Time", "Calls"], ["8:00", "=1+1"], ["9:00", "=2"]])
    with pytest.raises(StudyError, match="formulas"):
        read_table(path)


def test_a_frame_and_its_parquet_keep_their_types(tmp_path):
    frame = pd.DataFrame(
        {"calls": pd.array([1, None, 3], "Int64"), "aht": pd.to_timedelta([60, None, 90.5], "s")},
        index=pd.date_range("2023-03-26 01:00", periods=3, freq="h", tz="Europe/Berlin"),
    )
    frame.to_parquet(tmp_path / "t.parquet")
    for table in (read_table(frame), read_table(tmp_path / "t.parquet")):
        assert lists(table) == {"arrivals": [1, 0, 3], "service_time": [60, 82.875, 90.5]}
        assert (table.zone, table.interval, table.start) == ("Europe/Berlin", 3600, frame.index[0])


def test_a_table_pickles_without_its_file(read):
    table = read("time,calls,note\n" + "".join(f"{h}:00,{h},{'secret' * 99}\n" for h in range(24)))
    data = pickle.dumps(table)
    assert len(data) < 1500
    assert pickle.loads(data).fingerprint == table.fingerprint


def test_the_fingerprint_follows_values_not_spelling(read):
    assert read(PLAIN).fingerprint == read("Zeit;Anrufe\n8:30;2,0\n8:00;1\n").fingerprint
    changed = (PLAIN.replace(",2", ",3"), PLAIN.replace("08:", "09:"), PLAIN.replace(":30", ":15"))
    assert len({read(text).fingerprint for text in (PLAIN, *changed)}) == 4


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(StudyError, match="limit of 256 MiB"):
        read_table(tmp_path / "t.csv")


def test_limits_on_rows_cells_and_span(refusal):
    assert "5,000,000 rows" in refusal(b"1\n" * (limits.ROWS + 1))
    assert "50,000,000 cells" in refusal(b"a," * 100_000 + b"\n" + b"1,2\n" * 1000)
    typo = "time,calls\n2023-03-01 08:00,1\n2023-03-01 08:01,1\n2123-03-01 08:02,1\n"
    assert "from row 2 to row 4" in refusal(typo)


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    with pytest.raises(StudyError, match="unpacks to more than"):
        read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"colums": {}}, 'Did you mean "columns"'),
        ({"columns": {"arivals": "x"}}, 'Did you mean "arrivals"'),
        ({"zone": "berlin"}, "Europe/Berlin"),
        ({"first": "1/2/2023"}, "is not a date"),
        ({"encoding": "rot13"}, "is not an encoding"),
        ({"separator": ";;"}, "one character"),
        ({"decimal": ";"}, "decimal"),
        ({"interval": "soon"}, "is not a duration"),
        ({"sheet": 1}, "not a workbook"),
    ],
)
def test_bad_settings(refusal, settings, words):
    assert words in refusal(PLAIN, **settings)


def test_settings_survive_json():
    spec = TableSpec(path="t", first="2023-03-01", last="2023-03-02T00:00", columns={"time": 1})
    assert TableSpec(**spec.model_dump(mode="json")) == spec
    assert (type(spec.first).__name__, type(spec.last).__name__) == ("date", "datetime")


def test_utf8_with_a_stray_byte_is_refused_by_its_line():
    with pytest.raises(StudyError, match="line 2: this is not utf-8"):
        decode("Zürich;Genève\n".encode() + b"8:00;\xff3\n", "t.csv")


def test_an_xls_workbook():
    """The file has a sheet of notes, and one with a date, a time, calls and 3:05 as a time."""
    table = read_table(Path(__file__).with_name("forecast.xls"))
    assert table.start == datetime(2023, 3, 1, 8)
    assert lists(table) == {"arrivals": [12, 1.234], "service_time": [185, 200]}


@pytest.mark.parametrize(
    ("aht", "seconds"), [("00H03M05S", 185), ("00H03M00S", 180), ("03H05M00S", 185)]
)
def test_an_ods_workbook(tmp_path, aht, seconds):
    def row(*cells):
        inner = "".join(
            f'<table:table-cell office:value-type="{kind}" office:{name}="{value}"/>'
            for kind, name, value in cells
        )
        return f"<table:table-row>{inner}</table:table-row>"

    body = row(*(("string", "string-value", text) for text in ("Time", "Calls", "AHT")))
    for hour in (8, 9):
        moment = ("date", "date-value", f"2023-03-01T0{hour}:00:00")
        body += row(moment, ("float", "value", hour), ("time", "time-value", f"PT{aht}"))
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="S">{body}</table:table>'
            "</office:spreadsheet>",
        )
    table = read_table(tmp_path / "t.ods")
    assert table.start == datetime(2023, 3, 1, 8)
    assert lists(table) == {"arrivals": [8, 9], "service_time": [seconds] * 2}
