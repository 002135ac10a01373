"""Shortcuts for patient customers while every server is busy.

Services then end as a Poisson stream, so a stretch is a convolution. That costs the square root
of the events that uniformization would step through, which keeps a long overload affordable.
"""

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.exact.chain import Rates
from sbc_engine.methods.exact.window import (
    Window,
    convolved,
    from_state,
    negated,
    poisson,
    poisson_spread,
    trimmed,
    upper_tails,
)


@kernel
def stays_congested(window: Window, rates: Rates, services: float) -> bool:
    """Whether a queue is sure to remain after that many expected services."""
    margin = window[0] - rates.servers
    return rates.abandonment == 0 and margin > services + poisson_spread(services)


@kernel
def shifted(window: Window, mean: float, negligible: float) -> tuple[Window, float]:
    """A window plus a Poisson count, or minus one if `mean` is negative; and the mass dropped."""
    count, cut = poisson(abs(mean), negligible)
    first, mass = convolved(window, count if mean > 0 else negated(count))
    after, dropped = trimmed(first, mass, negligible)
    return after, cut + dropped


@kernel
def newcomers(old: Window, everyone: Window, arrival_rate: float) -> Window:
    """The cohort: one has n ahead where at most n old customers and more than n in all remain."""
    first = old[0]
    mass = np.zeros(max(everyone[0] + len(everyone[1]) - first, 0))
    gap = 0.0
    for i in range(len(mass)):
        if i < len(old[1]):
            gap += old[1][i]
        if first + i >= everyone[0]:
            gap -= everyone[1][first + i - everyone[0]]
        mass[i] = max(gap, 0.0) / arrival_rate
    return first, mass


@kernel
def drain(cohort: Window, rates: Rates, length: float, negligible: float) -> tuple[Window, float]:
    """Those of a patient cohort who still wait after `length` seconds, and the time waited."""
    first, mass = cohort
    pace = rates.servers * rates.service + 1e-100
    fewest, weights = poisson(pace * length, 1e-17)[0]
    # One who needs k services to end waits through the first k gaps between them.
    gaps = fewest + np.cumsum(upper_tails(weights))
    waited = 0.0
    for i in range(len(mass)):
        needed = first + i - rates.servers + 1
        within = needed if needed <= fewest else gaps[min(needed - fewest, len(gaps)) - 1]
        waited += mass[i] * within / pace
    first, mass = from_state(convolved(cohort, negated((fewest, weights))), rates.servers)
    return trimmed(first, mass, negligible)[0], waited
