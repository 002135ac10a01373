"""The integer program tells no solution, no time and a failed solver apart."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from sbc_engine import ScenarioError
from sbc_engine.staffing.program import Program


@pytest.fixture
def program():
    """Two steps that one shift covers, with room for five servers."""
    roster = SimpleNamespace(covers=np.ones((2, 1), bool), costs=np.ones(1), teams=[])
    return Program(roster, high=np.array([5, 5]))


def test_an_infeasible_program_is_finished_without_people(program):
    assert program.solve(np.array([2, 3]), 10, 0).people.tolist() == [3]
    program.require({0: 1.0}, 6)
    solution = program.solve(np.array([2, 3]), 10, 0)
    assert (solution.people, solution.bound, solution.finished) == (None, math.inf, True)


def test_a_model_that_the_solver_refuses_is_not_called_infeasible(program):
    program.require({0: 1e30}, 1)
    with pytest.raises(ScenarioError, match=r"solver failed: .*Model error"):
        program.solve(np.array([2, 3]), 10, 0)


def test_a_failure_is_not_called_a_time_out(program):
    program.variable(0, math.inf, whole=True, cost=-1.0)
    with pytest.raises(ScenarioError, match=r"solver failed: .*unbounded"):
        program.solve(np.array([2, 3]), 10, 0)
