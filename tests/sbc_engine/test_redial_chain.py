"""The plain chain is itself held to closed forms, since it judges the methods' redials."""

import numpy as np
import pytest

from sbc_engine import Scenario, solve
from tests.sbc_engine.redial_chain import redial_chain


def test_without_redials_it_is_the_exact_solution():
    fields = {"interval": 300, "arrivals": [7, 9, 3], "servers": [4, 2, 5], "patience": 250}
    fields |= {"service_time": [120, 200, 90], "answer_within": 100, "initial_in_system": 3}
    chain, exact = redial_chain(**fields, most=(30, 0)), solve(Scenario(**fields), "exact")
    for name in exact.data_vars:
        np.testing.assert_allclose(chain[name], exact[name], rtol=1e-4, err_msg=name)


def test_one_line_that_everybody_redials_settles_at_the_retrial_queues_formula():
    load, service, delay = 0.3, 60, 40
    chain = redial_chain(
        2000, [10] * 3, 1, service, waiting_room=0, redial=1, redial_after=delay, most=(1, 20)
    )
    away = load * (load + load / service * delay) / (1 - load)
    assert chain["utilization"][-1] == pytest.approx(load, rel=1e-5)
    assert chain["attempts"][-1] == pytest.approx(10 + 2000 * away / delay, rel=1e-5)
    assert chain["attempts"][-1] * (1 - chain["blocking"][-1]) == pytest.approx(10, rel=1e-5)
