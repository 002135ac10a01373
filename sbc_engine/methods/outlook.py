"""Where an interval's probability mass will roughly lie, for the methods' estimates of cost."""

import math
from typing import NamedTuple

from sbc_engine.compiling import kernel
from sbc_engine.errors import TooLargeError
from sbc_engine.methods.fluid import Flow, advance


class Outlook(NamedTuple):
    amount: float  # The fluid model's, at the interval's end.
    variance: float  # The queue's.
    top: float  # The highest state that matters in the interval.
    width: float  # How many states matter at a time.


@kernel
def outlook_after(
    before: Outlook, interval: float, flow: Flow, room: float, reach: float
) -> Outlook:
    """`reach` is the standard deviations from the mean to the last state that matters."""
    rate, crew, service, patience = flow
    after = advance(before.amount, interval, flow)
    after = min(after, max(crew + room, before.amount))
    highest = max(before.amount, after)
    variance = before.variance + (rate + min(highest, crew) / service) * interval
    if after < crew and rate * service < crew:  # The queue has a geometric tail.
        variance = min(variance, (4 / math.log(crew / (rate * service))) ** 2)
    if patience < math.inf:
        variance = min(variance, max(rate * patience, highest - crew))
    variance = min(variance, (max(room, highest - crew) / reach) ** 2)
    spread = reach * (math.sqrt(min(highest, crew)) + math.sqrt(variance))
    return Outlook(after, variance, highest + spread + 15, spread + 15 + min(highest, spread))


def check_size(method: str, needs: tuple[float, float], limits: tuple[int, float]) -> None:
    """Each is the highest state, and the updates of a state, in one scenario."""
    if needs[0] > limits[0]:
        need = f"states for up to {needs[0]:,.0f} customers, and its limit is {limits[0]:,}"
    elif needs[1] > limits[1]:
        need = f"about {needs[1]:.0e} state updates, and its limit is {limits[1]:.0e}"
    else:
        return
    raise TooLargeError(f'method: "{method}" would need {need}.')
