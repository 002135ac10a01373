"""`sbc solve` shows what a table says happened beside its prediction."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

from sbc_engine import Scenario, solve

CALLS = [100, 300]
FLAGS = ["solve", "t.csv", "--patience", "2min"]


def write_report(levels, abandoned=(1, 6), speeds=(2, 3)):
    rows = zip(("9:00", "10:00"), CALLS, (9, 20), levels, abandoned, speeds, strict=True)
    lines = [
        f"2025-03-03 {time},{n},180,{on},{sl},{gone},{asa}" for time, n, on, sl, gone, asa in rows
    ]
    header = "Time,Offered,AHT,Agents,Service level,Abandoned,ASA"
    Path("t.csv").write_text("\n".join([header, *lines]))


def test_far_actuals_stand_beside_and_point_to_calibration(command):
    write_report(["60%", "40%"])
    _, out, err = command(*FLAGS)
    assert re.search(r"service level .* actual: 45.0%", out)
    assert re.search(r"abandonment .* actual: 1.8%", out)
    assert re.search(r"mean wait .* actual: 2.7s if answered", out)
    assert "was 45.0%" in err and "`sbc calibrate`" in err
    rows = pd.read_csv(io.StringIO(command(*FLAGS, "--step", "30min", "--format", "csv")[1]))
    assert rows["actual_service_level"].tolist() == pytest.approx([0.6, 0.6, 0.4, 0.4])
    assert list(rows)[-2:] == ["actual_speed_of_answer", "actual_abandonment"]


def test_close_actuals_need_no_notice(command):
    fields = {"interval": "1h", "service_time": 180, "patience": 120}
    levels = solve(Scenario(**fields, arrivals=CALLS, servers=[9, 20]), "exact")["service_level"]
    write_report([f"{level:.1%}" for level in levels.values])
    _, out, err = command(*FLAGS)
    assert "actual:" in out and "calibrate" not in err


@pytest.mark.parametrize("flags", ["--arrival-scale 2", "--erlang-c 0.8", "--arrivals 5,5"])
def test_a_what_if_has_no_actuals(command, flags):
    write_report(["60%", "40%"])
    _, out, err = command(*FLAGS, *flags.split())
    assert "actual" not in out.lower() and "far from" not in err


def test_a_total_of_some_intervals_is_not_set_beside_that_of_all(command):
    write_report(["60%", "40%"])
    Path("t.csv").write_text(Path("t.csv").read_text() + "\n2025-03-03 11:00,300,180,9,,,")
    _, out, err = command(*FLAGS)
    assert "Actual" in out and not re.search("service level .* actual:", out)
    rows = pd.read_csv(io.StringIO(command(*FLAGS, "--format", "csv")[1]))
    known = (rows["validated_service_level"] * rows["arrivals"])[:2].sum() / sum(CALLS)
    assert f"was 45.0%, not {known:.1%}" in err
