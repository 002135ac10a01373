"""The weights that turn an implicit step's stages into the solution.

With R = (I − γhQ)⁻¹, the stages are p R, p R², ..., and p exp(hQ) is taken as a weighted sum of
them. That is a rational function in place of exp(z). Its first three terms at z = 0 are exact,
which keeps mass, mean and variance. The rest are fitted to how distributions really move: by
decay at any rate, and by drift. Matching more terms at 0 would be 3% off for fast decay.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, laguerre

from sbc_engine.compiling import lane_inlined
from sbc_engine.methods.near_exact.vectors import Rows, Vector, each, fma
from sbc_engine.model.batch import Floats

STAGES = 10
GAMMA = 0.1
_EXACT_TERMS = 3
_DEGREE = 8  # Of the weights as polynomials in the share of the step that has passed.


def _fitted(stages: int, shares: Floats) -> Floats:
    """As (stage, share): the weights for exp(share × z), by least squares."""
    decay, frequency = np.geomspace(1e-2, 1e4, 600), np.linspace(0.005, 7, 400)
    # The spectrum of a bell curve that drifts by two standard deviations and spreads a little.
    drift = -2j * frequency - 0.15 * frequency**2
    z = np.concatenate([-decay, drift])[:, None]
    importance = np.concatenate([np.ones(600), 1.5 * np.exp(-(frequency**2) / 2) / frequency])
    # In the terms R (1 − R)ᵏ, the series of exp(sz) has Laguerre's Lₖ(s / γ) as coefficients.
    resolvent = 1 / (1 - GAMMA * z)
    terms = resolvent * (1 - resolvent) ** np.arange(stages) * importance[:, None]
    exact = laguerre.lagvander(shares / GAMMA, _EXACT_TERMS - 1).T
    free = terms[:, _EXACT_TERMS:]
    rest = np.exp(z * shares) * importance[:, None] - terms[:, :_EXACT_TERMS] @ exact
    fit = np.linalg.lstsq(np.vstack([free.real, free.imag]), np.vstack([rest.real, rest.imag]))[0]
    expanded = [[(-1) ** j * math.comb(k, j) for k in range(stages)] for j in range(STAGES)]
    return np.array(expanded) @ np.vstack([exact, fit])


AT_END = _fitted(STAGES, np.ones(1))[:, 0].copy()
# The mean over the step that conserves flow: the end state is exactly p + h × mean × Q.
AVERAGE = GAMMA * np.cumsum(AT_END[::-1])[::-1]
# The gap to a fit with fewer stages, which is the estimate of the error.
ERROR = AT_END - _fitted(STAGES - 1, np.ones(1))[:, 0]

_SHARES = np.linspace(0.03, 1, 65)  # No sum of stages is close to the very start.
# As (degree, stage): Chebyshev series in 2 × share − 1. Plain powers would cancel in 32 bits.
_WITHIN = chebyshev.chebfit(2 * _SHARES - 1, _fitted(STAGES, _SHARES).T, _DEGREE).copy()
_UNTIL = chebyshev.chebint(_WITHIN, k=[AVERAGE], lbnd=1, scl=0.5).copy()


@lane_inlined
def weights_at(share: Vector, weights: Rows) -> None:
    """For the state when that share of the step has passed."""
    _evaluate(_WITHIN, share, weights)


@lane_inlined
def weights_until(share: Vector, weights: Rows) -> None:
    """For the state's integral up to then, with the step's length as 1."""
    _evaluate(_UNTIL, share, weights)


@lane_inlined
def _evaluate(series: np.ndarray, share: Vector, weights: Rows) -> None:
    x = fma(2, share, -1)
    term, before = each(1.0), x
    for stage in range(STAGES):
        weights[stage] = each(0.0)
    for degree in range(len(series)):
        for stage in range(STAGES):
            weights[stage] = fma(series[degree, stage], term, weights[stage])
        term, before = 2 * x * term - before, term
