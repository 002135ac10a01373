"""A figure or a verdict that the method's own error could change says so."""

import numpy as np
import pytest

from pipeline import open_results
from pipeline.report.comparison import comparisons
from pipeline.report.comparison_section import comparison_section
from pipeline.report.day_section import day_section
from pipeline.report.findings import Findings
from pipeline.report.workbook_summary import export_summary
from tests.pipeline.report.test_report import answer_for
from tests.pipeline.results.stores import make_store, results, true_levels
from tests.pipeline.studies import MORNING, UNVALIDATED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

SIMULATED = '[validate]\nmethod = "simulation"\nreplications = 50\n'
NOISE = "the simulation's noise could have decided it"


@pytest.mark.parametrize(("errors", "is_close"), [(-2.1, 0), (-1.8, 1), (1.8, 1), (2.1, 0)])
def test_a_simulated_verdict_is_doubted_within_its_noise_on_either_side(errors, is_close):
    one = results("single").sel(solver="simulation")
    error = one["service_level_se"].weighted(one["arrivals"]).mean().item()
    limit = one["overall_service_level"].item() + errors * error
    top = answer_for(results("single"), service_level=limit)
    assert (NOISE in top.sentence) == (top.verdict == "doubtful") == is_close


def test_a_thin_margin_does_not_matter_beside_a_clear_miss():
    level = results("single")["overall_service_level"].sel(solver="simulation").item()
    assert answer_for(results("single"), service_level=level, mean_wait=0.01).verdict == "missed"


def test_a_near_exact_verdict_is_doubted_within_a_tenth_of_a_point():
    one, level = results("sampled").isel(day=[0], extra_servers=[8]), true_levels()[0, 8].item()
    assert "margin is under 0.1 points" in answer_for(one, service_level=level - 4e-4).sentence
    assert "margin" not in answer_for(one, "exact", service_level=level - 4e-4).sentence


def test_an_event_that_no_run_saw_is_not_shown_as_sure(tmp_path):
    stored = open_results(make_store(tmp_path, f"{MORNING}waiting_room = 200\n{SIMULATED}")).load()
    top = answer_for(stored, blocking=0.0)
    assert top.headline.endswith("blocking of 0.0% (no spread seen in 50 runs).")
    assert top.tiles["Blocking"].note == "no spread seen in 50 runs"
    assert top.tiles["Mean wait"].note.startswith("± ")
    rows = {row[0]: row for row in export_summary(stored, stored).tables[0].rows}
    assert rows["Blocking"][2] == "no spread seen" and rows["Mean wait"][2].value > 0


def test_a_class_that_stays_away_misses_nothing(tmp_path):
    classes = "[scenario.classes]\na = { share = 0 }\nb = { share = 1 }\n"
    sweep = "[sweep]\nextra_servers = [0, 1]\n[solve]\nmethods = ['near_exact']\n"
    stored = open_results(make_store(tmp_path, MORNING + classes + sweep + UNVALIDATED)).load()
    assert np.isnan(stored["overall_class_service_level"].sel(customer_class="a")).all()
    target = {"class_service_level[a]": 0.99, "class_service_level[b]": 0.99}
    assert answer_for(stored, **target).headline.startswith("No option meets the target")
    assert "none of the 4 steps" in day_section(Findings(stored, target, None)).parts[0]


def test_simulated_what_ifs_have_their_noise_beside_them(tmp_path):
    what_ifs = "[sweep.what_if]\nbase = []\nbusy = [{ arrival_scale = 1.2 }]\n"
    stored = open_results(make_store(tmp_path, MORNING + what_ifs + SIMULATED)).load()
    (side,) = comparisons(Findings(stored, {"service_level": 0.8}, None))
    busy = stored.sel(solver="simulation", what_if="busy")
    noise = 1.96 * busy["service_level_se"].weighted(busy["arrivals"]).mean().item()
    notes = [cell.note for cell in comparison_section(side).parts[0].rows[1]]
    assert notes[:4] == ["", "", "", f"± {100 * noise:.1f} points"]
