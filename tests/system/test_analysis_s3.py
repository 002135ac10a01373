"""The report and the export, from a store on S3 to files beside it."""

import io

import pandas as pd

from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, run_here, study_of
from tests.system.runs import SBC, finish
from tests.system.test_s3 import s3 as s3


def test_a_report_and_an_export_land_in_the_bucket(s3, tmp_path):
    store = "s3://studies/morning.zarr"
    run_here(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED), store)
    for command, name in (("report", "morning.html"), ("export", "morning.csv")):
        done = finish([SBC, command, store, "--out", f"s3://studies/{name}"])
        assert done.returncode == 0, done.stderr
    assert b"15 scenarios" in s3.cat("studies/morning.html")
    assert len(pd.read_csv(io.BytesIO(s3.cat("studies/morning.csv")))) == 15 * 5

    done = finish([SBC, "export", store, "--out", "s3://absent/morning.csv"])
    assert done.returncode == 1
    assert "could not be written" in done.stderr and "Traceback" not in done.stderr
