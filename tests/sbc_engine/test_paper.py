import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbc_engine
from sbc_engine.paper import experiments
from sbc_engine.paper.tables import recompute
from tests.scenarios import REFERENCE

EXPECTED = pd.read_csv(REFERENCE / "paper-tables.csv")


@pytest.fixture(scope="module")
def cells():
    return recompute()


def test_the_published_cells_are_those_of_the_reference(cells):
    assert len(cells) == 312
    ours = cells.astype({"servers": float}).iloc[:, :10]
    pd.testing.assert_frame_equal(ours, EXPECTED.iloc[:, :10].set_axis(ours.columns, axis=1))


@pytest.mark.parametrize("table", [1, 2, 4, 5, 6, 7, 9, 10])
def test_every_cell_agrees_with_dense_matrix_exponentials(cells, table):
    ours, expected = cells[cells["table"] == table], EXPECTED[EXPECTED["table"] == table]
    # The reference's own rounding, which is well inside 0.05 points.
    assert_allclose(ours["relative"], expected["against_exact_relative_pct"], rtol=0, atol=1e-3)
    assert_allclose(ours["absolute"], expected["against_exact_absolute"], rtol=0, atol=1e-4)


def test_the_cells_that_do_not_reproduce_are_those_that_the_docs_name(cells):
    gap = (cells["absolute"] - cells["published_absolute"]).abs()
    preemptive = cells["end_of_shift"] == "preemptive"
    far = cells.loc[preemptive & (gap > 1), ["table", "service_time", "method", "measure"]]
    assert far.values.tolist() == [[6, 480, "lagged_sipp", "utilization"]] * 3
    assert (gap[preemptive] <= 0.5).sum() == 281
    assert (gap[~preemptive] > 1).sum() == 21


@pytest.mark.parametrize(("name", "highest"), [("I", 0.95), ("II", 0.988), ("III", 1.029)])
def test_the_configurations_have_the_intensities_of_table_8(name, highest):
    rho = sbc_engine.traffic_intensity(experiments.configuration(name))["rho"]
    assert_array_equal([rho.min().round(3), rho.max().round(3)], [0.95, highest])
