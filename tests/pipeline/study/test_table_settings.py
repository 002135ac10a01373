"""What a study makes of its table, and of choices in any case."""

import pandas as pd
import pytest

from pipeline import load_study, open_results
from tests.pipeline.studies import run_here

CHOICES = """
[table]
path = "Calls.csv"
date_order = "{}"
where = {{ format = "Voice" }}
[scenario]
service_time = 60
servers = {{ service_level = 0.8, method = "{}" }}
when_closed = "{}"
[sweep]
end_of_shift = ["{}"]
[solve]
methods = ["{}"]
sample = "{}"
[validate]
method = "{}"
"""


def test_choices_in_any_case_make_the_same_study(tmp_path):
    (tmp_path / "Calls.csv").write_text("time,format,calls\n8:00,Voice,5\n9:00,Voice,6\n")
    choices = ["dmy", "sipp", "wait", "exhaustive", "exact", "end", "none"]
    studies = []
    for spelling in (str.lower, str.upper):
        (tmp_path / "s.toml").write_text(CHOICES.format(*map(spelling, choices)))
        studies.append(load_study(tmp_path / "s.toml"))
    assert studies[0].settings == studies[1].settings
    assert studies[1].settings["table"]["where"] == {"format": "Voice"}


@pytest.mark.parametrize("staffing", ["servers = 10", "[sweep]\nplan = { only = 10 }"])
def test_a_clock_change_adds_server_hours_to_its_own_day(tmp_path, staffing):
    times = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/London")
    pd.DataFrame({"time": times, "calls": 5}).to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.toml").write_text(
        '[table]\npath = "t.csv"\nzone = "Europe/London"\nsplit = "day"\n'
        f'[validate]\nmethod = "none"\n[scenario]\nservice_time = 600\n{staffing}\n'
    )
    run_here(load_study(tmp_path / "s.toml"), tmp_path / "s.zarr")
    servers = open_results(tmp_path / "s.zarr")["servers"]
    assert servers.sum("time").values.ravel().tolist() == [240, 250, 240]
