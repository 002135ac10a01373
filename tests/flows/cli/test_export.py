import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from pipeline.results.export import rows, writers
from pipeline.run import stages
from sbc_engine.internal import STANDARD_MEASURES
from tests.pipeline.results.stores import FORMULA, MARKUP, results, store
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, solve_here, study_of

READERS = {
    "csv": pd.read_csv,
    "xlsx": partial(pd.read_excel, engine="openpyxl"),
    "parquet": pd.read_parquet,
}


@pytest.fixture
def export(tmp_path):
    def export(source, *flags, suffix="csv"):
        out = tmp_path / f"out.{suffix}"
        assert main(["export", str(source), "--out", str(out), *flags]) == 0
        return READERS[suffix](out)

    return export


@pytest.mark.parametrize("slab_rows", [700, 2**20])
def test_rows_equal_xarrays_own_table_whatever_the_slabs(export, monkeypatch, slab_rows):
    monkeypatch.setattr(rows, "SLAB_ROWS", slab_rows)
    monkeypatch.setattr(rows, "FRAME_ROWS", 300)
    swept = results("swept")
    names = ["arrivals", "servers", "mean_wait", "mean_wait_se"]
    dims = swept["mean_wait"].dims
    expected = swept[[*names, "validated"]].to_dataframe(dims).reset_index()
    expected = expected[(expected["method"] == "sbc") | expected["validated"]]
    expected.loc[expected["method"] == "sbc", "mean_wait_se"] = np.nan
    found = export(store("swept"), "--measures", "mean_wait", suffix="parquet")
    found["time"] = pd.to_timedelta(found["time"])
    assert list(found) == [*dims[:-1], "draw_factor", "time", *names]
    assert len(found) == (800 + 30) * 5
    pd.testing.assert_frame_equal(
        found, expected[list(found)].reset_index(drop=True), check_dtype=False, check_exact=True
    )


@pytest.mark.parametrize("suffix", READERS)
def test_overall_figures_in_each_format(export, suffix):
    found = export(store("days"), "--overall", "--select", "method=exact", suffix=suffix)
    exact = results("days").sel({"method": "exact"})
    assert pd.to_datetime(found["day"]).dt.day.tolist() == [4] * 4 + [5] * 4 + [7] * 4
    assert found["arrivals"].tolist() == [95] * 8 + [100] * 4
    for name in ("server_hours", "overall_service_level", "peak_queue_length"):
        np.testing.assert_allclose(found[name], exact[name].values.ravel(), rtol=1e-7)


def test_a_study_without_a_sweep(export):
    found = export(store("single"))
    errors = [f"{name}_se" for name in STANDARD_MEASURES]
    assert list(found) == ["method", "time", "arrivals", "servers", *STANDARD_MEASURES, *errors]
    assert found["time"].tolist() == ["00:00", "00:15", "00:30", "00:45", "01:00"] * 2
    assert export(store("single"), "--overall")["server_hours"].tolist() == [7.75] * 2


def test_zones_names_and_endless_waits(export):
    flags = ["--select", "method=exact", "--select", "extra_servers=0"]
    found = export(store("odd"), *flags).set_index("Queue")
    assert found.loc[f"'{FORMULA}", "time"].tolist()[:2] == [
        "2025-03-30 01:00:00+01:00",
        "2025-03-30 03:00:00+02:00",
    ]
    np.testing.assert_array_equal(found.loc[MARKUP, "mean_wait"], [np.inf, np.inf, np.nan, np.inf])
    for suffix in ("xlsx", "parquet"):
        found = export(store("odd"), *flags, "--select", f"Queue={FORMULA}", suffix=suffix)
        assert found["Queue"].tolist() == [FORMULA] * 4
        assert str(found["time"][1]) == "2025-03-30 03:00:00+02:00"


@pytest.mark.parametrize(
    ("name", "pairs", "column", "kept"),
    [
        ("swept", ["arrival_scale=1,1.2"], "arrival_scale", [1, 1.2]),
        ("swept", ["extra_servers=-1..1"], "extra_servers", [-1, 0, 1]),
        ("swept", ["extra_servers=2..", "extra_servers=-1"], "extra_servers", [4, -1, 2]),
        ("swept", ["answer_within=1min"], "answer_within", [60]),
        ("days", ["day=..2024-03-06"], "day", ["2024-03-04", "2024-03-05"]),
        ("days", ["time=8:30..09:00"], "time", ["08:30", "09:00"]),
        ("odd", ["time=2025-03-30 03:00"], "time", ["2025-03-30 03:00:00+02:00"]),
        ("bare", ["plan=-x"], "plan", ["'-x"]),
    ],
)
def test_selection_by_label(export, name, pairs, column, kept):
    flags = [part for pair in pairs for part in ("--select", pair)]
    found = export(store(name), "--measures", "utilization", *flags)
    assert found[column].unique().tolist() == kept


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("days", "--select extra_servers", "is not a pair"),
        ("days", "--select extra_server=1", 'Did you mean "extra_servers"'),
        ("days", "--select extra_servers=9", "Choose from -2, -1, 0, 1"),
        ("days", "--select extra_servers=one", "Write one like -2"),
        ("days", "--select day=04/03/2024", "Write one like 2025-03-03"),
        ("days", "--select time=08:00 --overall", '"time" is not known here'),
        ("days", "--measures wait", "Choose from utilization"),
        ("days", "--measures utilization --overall", "has no overall figure"),
        ("bare", "--measures mean_wait", "they have utilization"),
    ],
)
def test_bad_flags(tmp_path, capsys, name, flags, message):
    out = tmp_path / "out.csv"
    assert main(["export", str(store(name)), "--out", str(out), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_too_many_rows_for_a_sheet_are_refused_with_their_number(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 4149)
    assert main(["export", str(store("swept")), "--out", str(tmp_path / "out.xlsx")]) == 2
    assert "4,150 rows are more than" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_unfinished_store_needs_partial(tmp_path, export, capsys):
    part = tmp_path / "part.zarr"
    stages.prepare(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED), part)
    solve_here(part, [0])
    assert main(["export", str(part), "--out", str(tmp_path / "out.csv")]) == 2
    assert "`sbc export --partial` writes" in capsys.readouterr().err
    found = export(part, "--partial", "--overall")
    assert 0 < len(found) < 15
    assert found["overall_service_level"].notna().all()


@pytest.mark.parametrize("fault", ["damaged", "missing"])
def test_a_faulty_chunk_is_not_exported(tmp_path, capsys, fault):
    copy = shutil.copytree(store("single"), tmp_path / "copy.zarr")
    chunk = copy / "mean_wait" / "c.0.0"
    if fault == "missing":
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[::-1])
    assert main(["export", str(copy), "--out", str(tmp_path / "out.csv")]) == 1
    assert "Run the study again to mend it" in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()
