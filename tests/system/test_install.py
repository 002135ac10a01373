"""An installed copy works outside the checkout. Its dependencies are borrowed, to save time."""

import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from pipeline.examples import example_names
from tests.system.daemons import ROOT, environment, environment_without_us


def check(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    check(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # By way of the sdist.
    return next(folder.glob("*.whl"))


def repository(_):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, repository])
def test_init_and_run(tmp_path, source):
    bin, work = environment_without_us(tmp_path / "venv"), tmp_path / "work"
    work.mkdir()
    here = {"cwd": work, "env": environment(tmp_path)}
    check(bin / "python", "-m", "pip", "install", "--no-deps", source(tmp_path), **here)
    script = "import flows, pipeline, sbc_engine as e; print(flows, pipeline, e, sep='\\n')"
    places = check(bin / "python", "-c", script, **here).splitlines()
    assert len(places) == 3 and all(str(tmp_path / "venv") in place for place in places)

    for name in example_names():
        check(bin / "sbc", "init", name, "--example", name, **here)
        shipped = {path.name for path in (ROOT / "pipeline/examples" / name).glob("*.*")}
        assert {path.name for path in (work / name).iterdir()} == shipped

    check(bin / "sbc", "init", **here)
    flags = []
    if source is repository:  # The wheel has shown Prefect and the simulator at work.
        study, flags = work / "study.toml", ["--no-prefect"]
        study.write_text(study.read_text().replace('"simulation"', '"none"'))
    assert check(bin / "sbc", "run", *flags, **here).endswith("Report: results.html\n")
    results = xr.open_zarr(work / "results.zarr")
    assert results.done.sum() >= 2000 and (source is repository or results.validated.all())
    assert "reference-day" in Path(work / "results.html").read_text()
    check(bin / "sbc", "explore", "results.zarr", "--out", "explorer.html", **here)
    assert "var uPlot=" in Path(work / "explorer.html").read_text("utf-8")
