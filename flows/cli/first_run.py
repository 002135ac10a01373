"""The compilation before a first answer."""

from functools import partial

from flows.display.terminal import say
from sbc_engine import Scenario
from sbc_engine.internal import AUTO, compile_together


def prepare_solvers(scenario: Scenario, *methods: str) -> None:
    """`auto` comes too, since it checks the answer or the assumptions behind it."""
    notice = partial(say, "Compiling the solvers. Later runs will reuse them.")
    compile_together(scenario, [*methods, AUTO], notice)
