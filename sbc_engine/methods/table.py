"""The method table. A new method is a module with these three functions, and a row here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sbc_engine.errors import ScenarioError
from sbc_engine.methods import exact, fluid, sbc, simulation
from sbc_engine.methods.exact import cost
from sbc_engine.methods.sbc.period import A1, A2, MAR
from sbc_engine.methods.stationary import Approximation, arrival_rates
from sbc_engine.model.batch import Batch, Columns, Request


@dataclass(frozen=True)
class Method:
    solve: Callable[[Batch, Request], Columns]
    estimate_seconds: Callable[[Batch, Request], float]
    check: Callable[[Batch, Request], None] | None = None  # The method's own limits.
    takes_period: bool = False
    general_service: bool = True
    initial_customers: bool = True


def _sbc(variant: int) -> Method:
    return Method(partial(sbc.solve, variant), sbc.estimate_seconds, sbc.check, takes_period=True)


def _stationary(model: Approximation, **traits: bool) -> Method:
    traits = {"initial_customers": False} | traits
    return Method(model.solve, model.estimate_seconds, model.check, **traits)


METHODS = {
    "sbc": _sbc(MAR),
    "sbc_a1": _sbc(A1),
    "sbc_a2": _sbc(A2),
    "sipp": _stationary(Approximation(arrival_rates.planning_period), takes_period=True),
    "lagged_sipp": _stationary(Approximation(arrival_rates.lagged), takes_period=True),
    "lagged_sipp_max": _stationary(Approximation(arrival_rates.lagged_max), takes_period=True),
    "psa": _stationary(Approximation(arrival_rates.pointwise)),
    "ssa": _stationary(Approximation(arrival_rates.whole_horizon)),
    "asa": _stationary(
        Approximation(arrival_rates.trailing_window, continuous=True), takes_period=True
    ),
    "ear": _stationary(Approximation(arrival_rates.effective)),
    "mol": _stationary(
        Approximation(arrival_rates.modified_offered_load, continuous=True),
        general_service=False,
        initial_customers=True,
    ),
    "fluid": Method(fluid.solve, fluid.estimate_seconds, general_service=False),
    "exact": Method(exact.solve, cost.estimate_seconds, cost.check, general_service=False),
    "simulation": Method(simulation.simulate, simulation.estimate_seconds, simulation.check),
}


def check_features(name: str, batch: Batch, request: Request) -> None:
    """Refuse what the method can't model, and name one that can."""
    method = METHODS[name]
    if request.period is not None and not method.takes_period:
        takers = ", ".join(other for other, row in METHODS.items() if row.takes_period)
        raise ScenarioError(f'period: "{name}" has none. Leave it out; it is for {takers}.')
    if not method.general_service and not batch.exponential.all():
        cv = batch.service_cv[~batch.exponential][0]
        raise ScenarioError(
            f'service_cv: "{name}" needs exponential service times, and these are '
            f'{batch.service_distribution} with a cv of {cv:.3g}. Use the method "simulation", '
            'or "sbc" for an approximation.'
        )
    if not method.initial_customers and batch.initial_in_system.any():
        raise ScenarioError(
            f'initial_in_system: "{name}" carries no queue, so it can\'t start with '
            f'{batch.initial_in_system.max()} customers. Use the method "sbc" or "exact".'
        )
    if method.check:
        method.check(batch, request)
