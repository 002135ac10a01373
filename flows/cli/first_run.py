"""The compilation before a first answer."""

import gc

from flows.display.terminal import say
from sbc_engine import Scenario
from sbc_engine.internal import AUTO, VALIDATORS, compile_together


def prepare_solvers(scenario: Scenario, *methods: str) -> None:
    """`auto` comes with any validator, since it checks the assumptions behind the answer."""
    wanted = [*methods, AUTO] if {*methods} & {*VALIDATORS} else methods
    collecting = gc.isenabled()

    def announce() -> None:
        say("Compiling the solvers. Later runs will reuse them.")
        gc.disable()

    try:
        compile_together(scenario, wanted, announce)
    finally:
        if collecting and not gc.isenabled():
            gc.freeze()  # A look through what the compiler left would take half a second.
            gc.enable()
