"""Every kernel against the matrix-exponential figures, and the honesty of its standard errors."""

import numpy as np
import pytest

from tests.sbc_engine.methods.simulation.agreement import KERNELS, assert_agrees, simulated
from tests.scenarios import transient_cases

CASES = {case["name"]: case for case in transient_cases()}


def models_it(kernel, fields):
    if kernel == "customers":  # Its services keep their length when the service time changes.
        return np.ndim(fields["service_time"]) == 0
    return kernel != "ticks" or "patience" not in fields


@pytest.mark.parametrize("sample", ["mean", "end"])
@pytest.mark.parametrize(
    ("name", "kernel"),
    [(name, k) for name in CASES for k in KERNELS if models_it(k, CASES[name]["scenario"])],
)
def test_matches_the_reference(name, kernel, sample):
    replications = {"customers": 20_000, "events": 5000}.get(kernel, 200_000)
    result = simulated(CASES[name]["scenario"], kernel, replications, sample=sample)
    for measure, expected in CASES[name][sample].items():
        assert_agrees(result, measure, expected, unseen=1 / replications)


@pytest.mark.parametrize(
    ("name", "kernel", "sample"),
    [
        ("rush", "ticks", "mean"),
        ("rush-exhaustive", "ticks", "end"),
        ("impatient", "jumps", "mean"),
        ("impatient-exhaustive", "customers", "mean"),
    ],
)
def test_95_percent_intervals_cover_the_truth_95_percent_of_the_time(name, kernel, sample):
    case = CASES[name]
    results = [
        simulated(case["scenario"], kernel, 500, sample=sample, seed=seed) for seed in range(400)
    ]
    for measure, expected in case[sample].items():
        truth = np.array(expected, float)
        uncertain = (truth > 0) & (truth != 1)
        if uncertain.any():
            values = np.array([result[measure].values for result in results])
            errors = np.array([result[f"{measure}_se"].values for result in results])
            covered = (abs(values - truth) < 1.96 * errors)[:, uncertain]
            assert 0.925 < covered.mean() < 0.97, measure
