from types import SimpleNamespace

import pytest

from pipeline.run import estimate as estimating
from pipeline.run.estimate import estimate
from tests.pipeline.studies import MORNING, UNVALIDATED, contents, run_here, study_of

DRAWS = "[sweep]\ndraw = { count = 500, cv = 0.1 }\n"


@pytest.mark.parametrize(
    "text",
    [
        DRAWS + "server_scale = { from = 1, to = 4, step = 0.1 }\n" + UNVALIDATED,
        DRAWS + "answer_within = { from = 1, to = 60, step = 1 }\n[validate]\nscenarios = 3",
        DRAWS + "[solve]\nstep = '1min'\n[validate]\nreplications = 50",
    ],
    ids=["unvalidated", "repetitive", "validated"],
)
def test_disk_is_estimated_within_a_factor_of_two(tmp_path, text):
    study = study_of(tmp_path, MORNING + text)
    expected = estimate(study, workers=2)
    run_here(study, tmp_path / "out.zarr")
    files = contents(tmp_path / "out.zarr")
    assert 0.5 < expected.bytes / sum(map(len, files.values())) < 2
    assert expected.files == pytest.approx(len(files), rel=0.15)
    assert expected.blocks == sum(key.startswith("done/c") for key in files)


COSTS = {"sbc": 0.004, "exact": 0.05}  # Seconds a scenario on the made-up machine


@pytest.fixture
def slow_machine(monkeypatch):
    """The trial really solves, but its clock moves by `COSTS`, whatever else the machine does."""
    clock, solve = SimpleNamespace(now=0.0), estimating.solve_scenarios

    def timed(study, method, numbers):
        clock.now += COSTS[method] * len(numbers)
        return solve(study, method, numbers)

    monkeypatch.setattr(estimating, "solve_scenarios", timed)
    monkeypatch.setattr(estimating, "time", SimpleNamespace(thread_time=lambda: clock.now))


def test_time_follows_the_trial_and_the_workers(tmp_path, slow_machine):
    sweep = "[sweep]\ndraw = { count = 400000, cv = 0.01 }\n"
    study = study_of(tmp_path, f"{MORNING}{sweep}[validate]\nmethod = 'exact'\nscenarios = 20000")
    alone, crowd = estimate(study, workers=1), estimate(study, workers=1000)
    solving = 400_000 * COSTS["sbc"] + 20_000 * COSTS["exact"]
    assert [alone.cpu_seconds, crowd.cpu_seconds] == pytest.approx([solving] * 2, rel=0.02)
    assert alone.seconds == pytest.approx(estimating.START_SECONDS + alone.cpu_seconds)
    # With more workers than blocks, the run takes as long as one block.
    one_block = crowd.cpu_seconds / crowd.blocks
    assert crowd.blocks < 1000
    assert crowd.seconds == pytest.approx(estimating.START_SECONDS + one_block)


def test_time_includes_staffing_that_the_cluster_has_yet_to_do(tmp_path, slow_machine):
    def cpu_seconds(rule):
        text = MORNING.replace("[6, 10, 10, 0, 5]", rule) + UNVALIDATED
        return estimate(study_of(tmp_path, text), workers=1).cpu_seconds

    assert cpu_seconds("{ service_level = 0.8 }") > cpu_seconds("{ erlang_c = 0.8 }")
