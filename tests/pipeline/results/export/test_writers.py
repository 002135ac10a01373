import csv
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pyarrow import parquet

from pipeline import RunError, StudyError
from pipeline.results.export import writers
from pipeline.results.export.writers import check_table_path, write_table

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "＝1"]


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_csv_text_is_no_formula_and_numbers_stay_numbers(tmp_path):
    names = [*FORMULAS, "\t=1", "a;=1", 'a,"b"', "Zürich", "a\nb"]
    write_table(pd.DataFrame({"=name": names, "n": -1}), tmp_path / "t.csv")
    expected = [*(f"'{text}" for text in FORMULAS), r"\t=1", "a;'=1", 'a,"b"', "Zürich", r"a\nb"]
    assert read_csv(tmp_path / "t.csv") == [["'=name", "n"], *([text, "-1"] for text in expected)]
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_plain_csv_has_no_mark_and_no_quotes(tmp_path):
    times = pd.to_timedelta([8, 25], unit="h")
    frames = [pd.DataFrame({"time": times, "x": np.float32([0.8, x])}) for x in (np.nan, np.inf)]
    assert write_table(iter(frames), tmp_path / "t.csv") == 4
    assert (tmp_path / "t.csv").read_text() == "time,x\n08:00,0.8\n25:00,\n08:00,0.8\n25:00,inf\n"


def test_xlsx_text_is_kept_as_it_is_but_never_as_a_formula(tmp_path):
    names = [*FORMULAS, "#N/A", "<b>&"]
    write_table(pd.DataFrame({"=name": [*names, "a\x01"]}), tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=name", *names, r"a\x01"]
    assert {cell.data_type for cell in cells} == {"s"}
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")


def test_xlsx_has_real_times_and_short_numbers(tmp_path):
    moments = pd.date_range("2025-03-30 01:00", periods=2, freq="h")
    frame = pd.DataFrame(
        {
            "clock": pd.to_timedelta([8, 25], unit="h"),
            "moment": moments,
            "zoned": moments.tz_localize("UTC").tz_convert("Europe/Berlin"),
            "share": np.float32([0.8, np.nan]),
            "wait": [1.5, np.inf],
        }
    )
    write_table(frame, tmp_path / "t.xlsx")
    _, first, second = openpyxl.load_workbook(tmp_path / "t.xlsx").active.values
    assert first == (pd.Timedelta("8h"), moments[0], "2025-03-30 03:00:00+02:00", 0.8, 1.5)
    assert second == (pd.Timedelta("25h"), moments[1], "2025-03-30 04:00:00+02:00", None, "inf")


@pytest.mark.parametrize("kind", ["timedelta64[ns]", "category"])
def test_parquet_holds_undated_times_as_text_for_every_reader(tmp_path, kind):
    times = pd.Series(pd.to_timedelta(["8h", "25h30min"]))
    write_table(pd.DataFrame({"time": times.astype(kind)}), tmp_path / "t.parquet")
    file = parquet.ParquetFile(tmp_path / "t.parquet")
    assert file.schema.column(0).logical_type.type == "STRING"  # Parquet's own, not Arrow's
    texts = file.read()["time"].to_pylist()
    assert texts == ["08:00:00", "25:30:00"] and list(pd.to_timedelta(texts)) == list(times)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise OSError(28, "No space left on device")

    path = tmp_path / f"t{suffix}"
    path.write_text("old")
    with pytest.raises(RunError, match="could not be written: No space left"):
        write_table(frames(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_sheet_takes_as_many_rows_as_excel_and_no_more(tmp_path):
    check_table_path(tmp_path / "t.xlsx", 2**20 - 1)
    with pytest.raises(StudyError, match="1,048,576 rows are more than the 1,048,575"):
        write_table(pd.DataFrame({"a": np.zeros(writers.SHEET_ROWS + 1)}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("t.xls", "must end in .csv or .xlsx or .parquet"),
        ("absent/t.csv", "there is no folder absent"),
        ("folder.csv", "is a folder"),
        ("s3://key:secret@bucket/t.csv", "^The output must be a local file or a plain s3"),
    ],
)
def test_paths_are_checked_first(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(StudyError, match=message):
        check_table_path(name)
