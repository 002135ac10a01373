import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipeline.study.blocks import BlockPlan, cube, plan_blocks, seconds_each
from pipeline.study.solving import MOST_VALUES
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, study_of

MILLION = """[sweep]
arrival_scale = { from = 0.5, to = 1.499, step = 0.001 }
draw = { count = 1000, cv = 0.1 }
"""


@given(st.lists(st.integers(1, 9), max_size=4), st.floats(0, 300))
def test_blocks_hold_every_scenario_once(shape, volume):
    sizes = {f"dim{place}": size for place, size in enumerate(shape)}
    plan = BlockPlan(sizes, cube(sizes, volume))
    boxes = [plan.numbers(plan.box(block)).ravel() for block in range(plan.count)]
    assert sorted(np.concatenate(boxes)) == list(range(math.prod(shape)))
    assert all(1 <= len(box) <= max(volume, 1) for box in boxes)
    assert plan.scenarios(range(plan.count)) == math.prod(shape)


def test_a_small_study_has_blocks_for_every_core(tmp_path):
    assert plan_blocks(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED)).count >= 8


def test_cheap_blocks_are_bounded_by_memory(tmp_path):
    for step, steps in (("15min", 5), ("1s", 4500)):
        study = study_of(tmp_path, f'{MORNING}{MILLION}{UNVALIDATED}[solve]\nstep = "{step}"')
        values = math.prod(plan_blocks(study).edges.values()) * steps
        assert MOST_VALUES / 4 < values <= MOST_VALUES


def test_dear_blocks_are_bounded_by_time(tmp_path):
    study = study_of(tmp_path, MORNING + MILLION + "[validate]\nreplications = 100000")
    volume = math.prod(plan_blocks(study).edges.values())
    assert 20 < volume * seconds_each(study, "simulation") <= 60
