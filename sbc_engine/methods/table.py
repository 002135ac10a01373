"""The table of methods: what each models, and what it may be used for."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from sbc_engine.errors import ScenarioError, TooLargeError
from sbc_engine.methods import (
    closure,
    exact,
    fluid,
    infinite_server,
    near_exact,
    priorities,
    sbc,
    simulation,
    steady,
)
from sbc_engine.methods.exact import cost as exact_cost
from sbc_engine.methods.exact.stepper import ExactStepper
from sbc_engine.methods.near_exact import cost as near_exact_cost
from sbc_engine.methods.near_exact.stepper import NearExactStepper
from sbc_engine.methods.sbc.period import A1, A2, MAR
from sbc_engine.methods.sbc.stepper import BacklogStepper
from sbc_engine.methods.stationary import Approximation, arrival_rates
from sbc_engine.methods.stationary.stepper import StationaryStepper
from sbc_engine.methods.stepping import Stepper
from sbc_engine.model.batch import Batch, Columns, Request
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.figures import STANDARD_MEASURES
from sbc_engine.model.measures import MEASURES
from sbc_engine.model.scenario import Scenario, features_of
from sbc_engine.wording import check_choice, shown


@dataclass(frozen=True, kw_only=True)
class Method:
    solve: Callable[[Batch, Request], Columns]
    estimate_seconds: Callable[[Batch, Request], float]  # On one core. It sizes a study's blocks.
    check: Callable[[Batch, Request], None] | None = None  # The method's own limits.

    # Any optional field in neither of these is refused, unless it is at its default.
    models: frozenset[str]
    indifferent_to: frozenset[str] = frozenset()  # Its model is the same at all their values.
    # Why it can't take classes that it would take in other company; None if it can.
    obstacle: Callable[[Mapping[str, Any]], str | None] = lambda features: None
    measures: tuple[str, ...] = STANDARD_MEASURES  # Besides those of the fields that it models.
    takes_period: bool = False

    validates: bool = False  # It solves the queueing model itself, so it can check the others.
    standard_errors: bool = False  # It samples, and gives `<measure>_se` for its noise.
    stepper: type[Stepper] | None = None  # With one it can judge staffing.
    scout: str | None = None  # A quicker judge that searches for it, and whose plan it verifies.

    title: str  # In a legend or a list.
    noun: str = ""  # In a sentence, where the title won't do.
    source: str = ""  # Ends "The figures come from ...", where more than "an approximation".

    def knows(self, field: str) -> bool:
        return field in self.models or field in self.indifferent_to

    def takes(self, features: Mapping[str, Any]) -> bool:
        return all(map(self.knows, features)) and not self.obstacle(features)

    def gives(self, measure: str) -> bool:
        return measure in self.measures or bool(MEASURES[measure].needs)


# A batch has the first few applied already, and a time to redial does nothing by itself.
_BASICS = frozenset(
    {"availability", "concurrency", "when_closed", "start", "redial_after"}
    | {"servers", "patience", "answer_within"}
)
_CARRYING = _BASICS | {"initial_in_system", "initial_waiting"}
_MARKOVIAN = _CARRYING | {"end_of_shift"}
_LOSSES = frozenset({"waiting_room", "abandons"})
_SHIFT_RULE = frozenset({"end_of_shift"})
_SHIFT_RULE_AND_SHAPE = _SHIFT_RULE | {"service_distribution"}


def _sbc(title: str, queue_from: int, **traits: Any) -> Method:
    return Method(
        solve=partial(sbc.solve, queue_from),
        estimate_seconds=sbc.estimate_seconds,
        check=sbc.check,
        models=_CARRYING | _LOSSES | {"service_cv", "redial"},
        indifferent_to=_SHIFT_RULE_AND_SHAPE,
        takes_period=True,
        title=title,
        **traits,
    )


def _stationary(title: str, model: Approximation, **traits: Any) -> Method:
    usual: dict[str, Any] = {
        "models": _BASICS | _LOSSES | {"service_cv"},
        "indifferent_to": _SHIFT_RULE_AND_SHAPE,
    }
    return Method(
        solve=model.solve,
        estimate_seconds=model.estimate_seconds,
        check=model.check,
        title=title,
        **usual | traits,
    )


def _markovian(model: priorities.ByUrgency, **traits: Any) -> Method:
    return Method(
        solve=model.solve,
        estimate_seconds=model.estimate_seconds,
        models=_MARKOVIAN | {"waiting_room", "abandons", "classes"},
        obstacle=priorities.obstacle,
        validates=True,
        **traits,
    )


METHODS = {
    "sbc": _sbc(
        "SBC",
        MAR,
        stepper=BacklogStepper,
        source="SBC, a fast approximation that carries the queue from one period into the next",
    ),
    "sbc_a1": _sbc("SBC A1", A1),
    "sbc_a2": _sbc("SBC A2", A2),
    "sipp": _stationary(
        "SIPP",
        Approximation(arrival_rates.planning_period),
        takes_period=True,
        stepper=StationaryStepper,
    ),
    "lagged_sipp": _stationary(
        "lagged SIPP", Approximation(arrival_rates.lagged), takes_period=True
    ),
    "lagged_sipp_max": _stationary(
        "lagged SIPP max", Approximation(arrival_rates.lagged_max), takes_period=True
    ),
    "psa": _stationary("PSA", Approximation(arrival_rates.pointwise)),
    "ssa": _stationary("SSA", Approximation(arrival_rates.whole_horizon)),
    "asa": _stationary(
        "ASA", Approximation(arrival_rates.trailing_window, continuous=True), takes_period=True
    ),
    "ear": _stationary("EAR", Approximation(arrival_rates.effective)),
    "mol": _stationary(
        "MOL",
        Approximation(arrival_rates.modified_offered_load, continuous=True),
        models=_CARRYING | _LOSSES,
        indifferent_to=_SHIFT_RULE,
    ),
    "fluid": Method(
        solve=fluid.solve,
        estimate_seconds=fluid.estimate_seconds,
        models=_CARRYING | {"abandons"},
        indifferent_to=_SHIFT_RULE,
        title="fluid",
        noun="the fluid model",
    ),
    "infinite_server": Method(
        solve=infinite_server.solve,
        estimate_seconds=infinite_server.estimate_seconds,
        models=_CARRYING - {"patience"} | {"abandons"},
        indifferent_to=_SHIFT_RULE,
        title="infinite-server",
        noun="the infinite-server model",
    ),
    "closure": Method(
        solve=closure.solve,
        estimate_seconds=closure.estimate_seconds,
        check=closure.check,
        models=_CARRYING | {"abandons"},
        indifferent_to=_SHIFT_RULE,
        title="closure",
        noun="the two-moment closure",
    ),
    "exact": _markovian(
        priorities.ByUrgency(
            exact.solve, exact_cost.estimate_seconds, priorities.EXACT, class_cost=2.5
        ),
        check=exact_cost.check,
        stepper=ExactStepper,
        scout="near_exact",
        title="exact",
        noun="the exact solution",
        source="the exact solution of the queueing model",
    ),
    "near_exact": _markovian(
        priorities.ByUrgency(
            near_exact.solve, near_exact_cost.estimate_seconds, priorities.NEAR, class_cost=80
        ),
        check=near_exact_cost.check,
        stepper=NearExactStepper,
        title="near-exact",
        noun="the near-exact solution",
        source="the near-exact solution of the queueing model",
    ),
    "simulation": Method(
        solve=simulation.simulate,
        estimate_seconds=simulation.estimate_seconds,
        check=simulation.check,
        models=_MARKOVIAN | {"service_cv", "service_distribution"} | simulation.MODELS,
        validates=True,
        standard_errors=True,
        title="simulation",
        source="simulating each scenario {replications:,} times",
    ),
}

VALIDATORS = tuple(name for name, row in METHODS.items() if row.validates)  # The most exact first.
JUDGES = {name: judge for name in (*VALIDATORS, *METHODS) if (judge := METHODS[name].stepper)}

AUTO = "auto"
_AUTOMATIC = ("near_exact", "simulation")


def method_for(name: str, features: Mapping[str, Any], among: Collection[str] = METHODS) -> str:
    """A method's own name, checked. `auto` is the first of its methods that takes the features."""
    name = check_choice("method", name, [*among, AUTO])
    if name != AUTO:
        return name
    able = (other for other in _AUTOMATIC if other in among and METHODS[other].takes(features))
    return next(able, _AUTOMATIC[0])


def check_features(
    name: str, scenario: Scenario, batch: Batch, request: Request, among: Collection[str] = METHODS
) -> None:
    """Refuse what the method can't model, and name one `among` these that can."""
    method, features = METHODS[name], features_of(scenario)
    if request.period is not None and not method.takes_period:
        takers = ", ".join(other for other, row in METHODS.items() if row.takes_period)
        raise ScenarioError(f'period: "{name}" has none. Leave it out; it is for {takers}.')
    remedy = partial(_remedy, among, features, batch, request)
    for field, value in features.items():
        if not method.knows(field):
            given = ", ".join(map(shown, value)) if FIELDS[field].parts else shown(value)
            raise ScenarioError(
                f'{field}: "{name}" {FIELDS[field].shortcoming}, so it can\'t take {given}. '
                f"{remedy()}"
            )
    if obstacle := method.obstacle(features):
        raise ScenarioError(f'classes: "{name}" {obstacle}. {remedy()}')
    for measure in request.measures:
        if MEASURES[measure].by_class and "classes" not in features:
            raise ScenarioError(f"measures: {measure} needs classes. Give some, or leave it out.")
        if not method.gives(measure):
            raise ScenarioError(f'measures: "{name}" doesn\'t give {measure}. {remedy()}')
    if batch.steady:
        steady.check(batch)
    try:
        if method.check:
            method.check(batch, request)
    except TooLargeError as error:
        raise ScenarioError(
            f"{error} {remedy('No method can take it, so shorten the horizon.')} Check the units "
            "if you didn't expect a system this large."
        ) from None


def _remedy(
    among: Collection[str],
    features: Mapping[str, Any],
    batch: Batch,
    request: Request,
    otherwise: str = "Leave it out.",
) -> str:
    """The first method that is right and the first approximation, of those that can take it."""

    def can_take(method: Method) -> bool:
        if not (method.takes(features) and all(map(method.gives, request.measures))):
            return False
        try:
            if method.check:
                method.check(batch, request)
        except ScenarioError:
            return False
        return True

    named = []
    for validates, purpose in ((True, ""), (False, " for an approximation")):
        kind = (name for name in among if METHODS[name].validates == validates)
        if able := next((name for name in kind if can_take(METHODS[name])), None):
            named.append(f'"{able}"{purpose}')
    return f"Use the method {', or '.join(named)}." if named else otherwise
