import pytest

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
