"""The mathematics of queues whose demand and staffing change through the day."""

from sbc_engine.comparison import deviation
from sbc_engine.errors import ScenarioError
from sbc_engine.formulas import erlang_a, erlang_b, erlang_c
from sbc_engine.intensity import traffic_intensity
from sbc_engine.model.classes import CustomerClass
from sbc_engine.model.scenario import Scenario
from sbc_engine.solving import solve
from sbc_engine.staffing.requirements import staff
from sbc_engine.staffing.scheduling import schedule
from sbc_engine.staffing.shifts import Shift

__all__ = [
    "CustomerClass",
    "Scenario",
    "ScenarioError",
    "Shift",
    "deviation",
    "erlang_a",
    "erlang_b",
    "erlang_c",
    "schedule",
    "solve",
    "staff",
    "traffic_intensity",
]
