"""What the simulation's tests share."""

import numpy as np

from sbc_engine import Scenario, solve

# Changes too small to show that send a patient, exponential scenario to each kernel.
KERNELS = {
    "ticks": {},
    "jumps": {"patience": 1e15},
    "customers": {"service_cv": 1 + 1e-9},
    "events": {"redial": 1e-300, "redial_after": 1},
}


def simulated(fields, kernel="ticks", replications=20_000, **arguments):
    scenario = Scenario(**(KERNELS[kernel] | fields))
    return solve(scenario, "simulation", replications=replications, **arguments)


def assert_matches(result, figures, unseen=0.0):
    """Each measure of the result against `plain_simulation`'s."""
    for name in result.data_vars:
        if not name.endswith("_se"):
            assert_agrees(result, name, *figures[name], unseen)


def assert_agrees(result, name, expected, their_error=0.0, unseen=0.0):
    """Within 4.5 standard errors and rounding. `unseen` allows for events too rare to turn up."""
    values = result[name].values
    expected = np.broadcast_to(np.array(expected, float), values.shape)
    np.testing.assert_array_equal(np.isnan(values), np.isnan(expected), err_msg=name)
    error = np.hypot(result[f"{name}_se"].values, their_error)
    allowed = 4.5 * error + 1e-6 * abs(expected) + 1e-9 + unseen
    assert (abs(values - expected) <= allowed)[~np.isnan(expected)].all(), (
        f"{name}: {values} ± {error}, expected {expected}"
    )
