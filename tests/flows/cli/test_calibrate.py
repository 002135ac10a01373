import io
import json
import shlex
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest

import pipeline
from tests.reference.made_up_centre import history


@pytest.fixture(scope="module")
def log():
    calls = history(5, 8, days=14, cv=0.2)[0]
    early = calls[::20].assign(**{"Wait": 0.0, "Outcome": "abandoned", "Service time": 0.0})
    return pd.concat([calls, early]).to_csv(index=False), (calls["Outcome"] == "answered") & (
        calls["Wait"] <= 20
    )


def test_the_closing_lines_give_the_fitted_model(command, log):
    text, in_time = log
    Path("log.csv").write_text(text)
    status, out, err = command("calibrate", "log.csv", "--servers", "8", "--plot", "fit.svg")
    assert status == 0, err
    assert "Held out" in Path("fit.svg").read_text()

    flags = shlex.split(out.splitlines()[-1])
    solving = ["--servers", "8", "--split", "day", "--method", "near_exact", "--format", "csv"]
    solved = pd.read_csv(io.StringIO(command("solve", "log.csv", *solving, *flags)[1]))
    assert solved["arrivals"].sum() == len(in_time)
    level = np.average(solved["service_level"], weights=solved["arrivals"])
    assert level == pytest.approx(in_time.mean(), abs=0.05)

    lines = dedent(out.partition("In a study\n")[2].partition("\n\n")[0])
    lines = lines.replace("[table]", '[table]\npath = "log.csv"')
    Path("study.toml").write_text(lines.replace("[scenario]", "[scenario]\nservers = 8"))
    study = pipeline.load_study("study.toml")
    assert study.settings["scenario"]["availability"] == float(flags[1])


def test_json_has_what_python_has(command, log):
    Path("log.csv").write_text(log[0])
    flags = ["--servers", "8", "--hold-out", "25%", "--answer-within", "30s", "--format", "json"]
    given = json.loads(command("calibrate", "log.csv", *flags)[1])
    assert (given["fitted_days"], given["held_out_days"], len(given["days"])) == (11, 3, 14)
    assert list(given["error"]["mean_wait"]) == ["fitted", "unfitted", "average", "erlang"]
    found = pipeline.calibrate("log.csv", servers=8, hold_out=0.25, answer_within=30)
    assert given == found.to_dict()
