"""The simulators' own ways of drawing, against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from sbc_engine.methods.simulation.draws import (
    WORK,
    draw,
    exponential_quantiles,
    next_customer,
    service_quantiles,
)
from sbc_engine.methods.simulation.lanes import LANES, draw_gammas, new_lanes, reseed

COUNT = 4096 * LANES


@numba.njit
def fill_from_table(quantiles, luck, values):
    for place in range(len(values)):
        values[place], luck = draw(quantiles, luck, WORK), next_customer(luck)


@numba.njit
def fill_with_gammas(records, key, values):
    reseed(records[0], key, 0)
    for place in range(len(values)):
        if place % LANES == 0:
            draw_gammas(records[0], LANES)
        values[place] = records[0].gamma[place % LANES]


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-3
    assert abs(values.mean() - distribution.mean()) < 4 * distribution.std() / COUNT**0.5
    assert abs((values > distribution.isf(400 / COUNT)).sum() - 400) < 80


@pytest.mark.parametrize(
    ("cv", "lognormal"), [(1, False), (0.005, False), (0.3, False), (2, False), (1.5, True)]
)
def test_a_table_of_quantiles_gives_its_distribution(cv, lognormal):
    shape = stats.gamma(cv**-2, scale=cv**2)
    if lognormal:
        shape = stats.lognorm(np.log1p(cv**2) ** 0.5, scale=(1 + cv**2) ** -0.5)
    values = np.empty(COUNT)
    quantiles = exponential_quantiles() if cv == 1 else service_quantiles(cv, lognormal)
    fill_from_table(quantiles, np.uint64(1), values)
    assert_follows(values, shape)


@pytest.mark.parametrize("shape", [1, 2, 30, 1e4, 1e6])
def test_the_lanes_draw_gammas(shape):
    records, values = new_lanes(1), np.empty(COUNT)
    records["shape"] = shape
    fill_with_gammas(records, np.uint64(1), values)
    assert_follows(values, stats.gamma(shape))
