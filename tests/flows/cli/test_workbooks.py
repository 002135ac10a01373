"""The workbooks of `sbc staff`, `sbc solve` and `sbc export`, as a spreadsheet would open them."""

import shutil
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from sbc_engine import Scenario, solve
from tests.flows.cli.test_staff import CALLS, FIELDS, frame, sbc  # noqa: F401
from tests.pipeline.results.stores import FORMULA, results, store, true_answer

# ruff: noqa: F811


class Book:
    def __init__(self, path):
        self.book = load_workbook(path)
        self.data, self.summary = self.book["results"], self.book["summary"]
        self.columns = {cells[0].value: cells[1:] for cells in self.data.columns}
        self.rows = {row[0].value: row[1:] for row in self.summary.rows}
        self.text = " ".join(str(x) for row in self.summary.values for x in row if x)

    def marks(self, name):
        """The formulas that mark a column."""
        letter = self.columns[name][0].column_letter
        whole = f"{letter}2:{letter}{self.data.max_row}"
        ranges = self.data.conditional_formatting
        return [rule.formula[0] for each in ranges if each.sqref == whole for rule in each.rules]

    def drawn(self, chart, series):
        sheet, cells = self.summary._charts[chart].series[series].val.numRef.f.split("!")
        return [cell.value for (cell,) in self.book[sheet.strip("'")][cells.replace("$", "")]]


def test_a_plan(sbc):
    out = sbc("staff", "day.csv", "--shrinkage", "30%", "--out", "plan.xlsx", "--format", "csv")
    plan, book = frame(out), Book("plan.xlsx")
    assert book.book.active is book.data and book.data.freeze_panes == "B2"
    assert list(book.columns) == list(plan)
    assert book.columns["time"][1].value == datetime(2025, 3, 3, 8, 30)
    formats = {name: cells[0].number_format for name, cells in book.columns.items()}
    assert formats["service_level"] == formats["erlang_c_service_level"] == "0.0%"
    assert formats["mean_wait"] == '#,##0.0" s"' and formats["servers"] == "General"
    verdict = book.columns["erlang_c_missed"][0].column_letter
    assert book.marks("erlang_c_servers") == [f"${verdict}2=1"]
    assert "2<0.8," in book.marks("erlang_c_service_level")[0]

    assert f"This plan takes {plan['servers'].sum() / 2:.1f} server hours" in book.text
    assert f"falls short in {plan['erlang_c_missed'].sum()} interval" in book.text
    levels = solve(Scenario(**FIELDS, servers=plan["servers"].tolist()), "exact")["service_level"]
    assert book.rows["Overall service level"][0].value == pytest.approx(
        np.average(levels, weights=CALLS)
    )
    assert book.rows["Service time"][0].value.startswith("6 min") and "30%" in book.text
    assert book.drawn(0, 1) == plan["erlang_c_servers"].tolist()
    assert book.drawn(1, 0) == pytest.approx(levels.values) and set(book.drawn(1, 2)) == {0.8}


@pytest.mark.parametrize("flags", [[], ["--zone", "Europe/Berlin"], ["--split", "day"]])
def test_a_roster_reads_back(sbc, flags):
    shifts = ["--shifts", "2h every 1h", "--shifts-out", "roster.xlsx", "--method", "sipp"]
    plan = frame(sbc("staff", "days.csv", *flags, *shifts, "--format", "csv"))
    again = frame(sbc("solve", "days.csv", *flags, "--roster", "roster.xlsx", "--format", "csv"))
    assert again["servers"].tolist() == plan["servers"].tolist()
    assert isinstance(Book("roster.xlsx").columns["start"][0].value, datetime | timedelta)


@pytest.mark.parametrize("flags", [[], ["--zone", "Europe/Berlin"], ["--split", "day"]])
def test_a_solved_table_reads_back(sbc, flags):
    first = frame(
        sbc(
            "solve", "days.csv", *flags, "--erlang-c", "0.8", "--out", "day.xlsx", "--format", "csv"
        )
    )
    split = flags if "--split" in flags else []  # The zone is in the times.
    pd.testing.assert_frame_equal(first, frame(sbc("solve", "day.xlsx", *split, "--format", "csv")))
    book = Book("day.xlsx")
    checked, rough = (
        (first[name].fillna(0) @ first["arrivals"]) / first["arrivals"].sum()
        for name in ("validated_service_level", "service_level")
    )
    assert [cell.value for cell in book.rows["Service level"][:2]] == pytest.approx(
        [checked, rough]
    )
    assert f"{checked:.1%} of customers are answered within 20s (by the near-exact" in book.text
    if "--zone" in flags:
        assert book.columns["local_clock"][0].value == datetime(2025, 3, 3, 8)


def test_an_unchecked_answer_says_so_and_long_waits_are_durations(sbc):
    out, _ = sbc(
        "solve",
        "day.csv",
        "--servers",
        "3",
        "--validate",
        "none",
        "--out",
        "x.xlsx",
        "--format",
        "csv",
    )
    book, wait = Book("x.xlsx"), np.average(frame([out])["mean_wait"], weights=CALLS)
    assert "(by SBC, unchecked)" in book.text and "Not checked" in book.text and wait > 3600
    assert book.rows["Mean wait"][0].value == timedelta(minutes=round(wait / 60))


def test_solve_does_not_write_over_its_table(sbc):
    assert (
        "named twice" in sbc("solve", "day.csv", "--servers", "9", "--out", "day.csv", status=2)[1]
    )


def test_an_export_has_the_checked_answer_whatever_its_rows(sbc):
    flags = ["--select", "solver=sbc", "--select", "time=08:00..08:30"]
    sbc("export", str(store("sampled")), "--out", "x.xlsx", *flags)
    book, (extra, hours) = Book("x.xlsx"), true_answer()
    assert f"on all 4 days, with {hours:,.1f}".removesuffix(".0") in book.text
    assert book.rows["Mon 4 Mar 2024"][0].value.startswith(f"{abs(extra[0].item())} ")
    assert "whose method is sbc are an approximation’s" in book.text
    assert book.columns["day"][0].value == datetime(2024, 3, 4)
    assert (
        book.drawn(0, 0)
        == results("sampled")["servers"][3].sel(extra_servers=extra[3].item()).values.tolist()
    )
    assert "2<0.8," in book.marks("service_level")[0] and not book.marks("utilization")


@pytest.mark.parametrize("name", ["odd", "classes", "bare", "single"])
def test_no_sheet_has_a_formula(sbc, name):
    flags = ["--select", f"Queue={FORMULA},_closed"] * (name == "odd")
    sbc("export", str(store(name)), "--out", "x.xlsx", *flags)
    book = Book("x.xlsx")
    assert book.summary._charts and (name != "odd" or FORMULA in book.rows)
    with zipfile.ZipFile("x.xlsx") as archive:
        sheets = [archive.read(x) for x in archive.namelist() if x.startswith("xl/worksheets/s")]
    assert len(sheets) == 3 and not any(b"<f>" in sheet for sheet in sheets)


def test_an_unfinished_store_has_no_answer(sbc, tmp_path):
    shutil.copytree(store("days"), "part.zarr")
    next((tmp_path / "part.zarr/done").glob("c*")).unlink()
    sbc("export", "part.zarr", "--partial", "--out", "x.xlsx")
    assert "unfinished, so there is no answer" in Book("x.xlsx").text


def test_a_simulation_shows_its_noise(sbc):
    flags = ["--method", "simulation", "--replications", "50", "--format", "csv"]
    steps = frame(sbc("solve", "day.csv", "--servers", "30", "--out", "x.xlsx", *flags))
    book, noise = Book("x.xlsx"), 1.96 * np.average(steps["service_level_se"], weights=CALLS)
    assert book.rows["Service level"][1].value == pytest.approx(noise)
    assert f" ± {noise:.1%} of customers" in book.text
    sbc("solve", "day.csv", "--servers", "300", "--out", "calm.xlsx", *flags)
    assert "100.0% (no spread seen) of customers" in Book("calm.xlsx").text
