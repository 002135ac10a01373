"""A figure or a verdict that the method's own error could change says so."""

import numpy as np
import pytest

from pipeline import open_results
from pipeline.report import evidence
from pipeline.report.comparison import comparisons
from pipeline.report.comparison_section import comparison_section, comparison_summary
from pipeline.report.day_section import day_section
from pipeline.report.findings import Findings
from pipeline.report.sweep_section import sweep_sections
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


SWEEP = "[sweep]\nextra_servers = [0, 1, 4]\narrival_scale = [1.0, 1.2]\n"


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return open_results(
        make_store(tmp_path_factory.mktemp("all"), MORNING + SWEEP + SIMULATED)
    ).load()


def level_and_error(stored, **labels):
    one = stored.sel(solver="simulation", **labels)
    error = one["service_level_se"].weighted(one["arrivals"]).mean().item()
    return one["overall_service_level"].item(), error


def level_notes(found):
    """Of the table of options, and of that of the last condition."""
    options, conditions = sweep_sections(found, 0)
    tables = (options.parts[-1], 2), (conditions.parts[-1].parts[-1], 1)
    return [[row[column].note for row in table.rows] for table, column in tables]


@pytest.mark.parametrize("validated", [6, 2])
def test_tables_give_the_noise_of_stored_and_of_fresh_figures(simulated, tmp_path, validated):
    text = f"{MORNING}{SWEEP}{SIMULATED}scenarios = {validated}\n"
    stored = open_results(make_store(tmp_path, text)).load()
    found = Findings(stored, {"service_level": 0.8}, "simulation")
    cases = [(x, 1.0) for x in (0, 1, 4)] + [(found.staffing["extra_servers"], x) for x in (1, 1.2)]
    errors = [level_and_error(simulated, extra_servers=x, arrival_scale=y)[1] for x, y in cases]
    options, conditions = level_notes(found)
    assert options + conditions == [f"± {196 * error:.1f} points" for error in errors]


@pytest.mark.parametrize(("errors", "is_close"), [(1.8, True), (2.1, False)])
def test_a_cheaper_option_that_misses_within_its_noise_is_named(simulated, errors, is_close):
    level, error = level_and_error(simulated, extra_servers=1, arrival_scale=1)
    top = answer_for(simulated, service_level=level + errors * error)
    assert "4 extra servers" in top.headline and (top.verdict == "doubtful") == is_close
    assert ("may meet the target: 1 extra server" in top.sentence) == is_close
    assert (f"{level:.1%} ± {196 * error:.1f} points" in top.sentence) == is_close


def test_a_cheaper_option_that_misses_within_near_exacts_error_is_named():
    levels = true_levels()[0]
    level, one = levels[levels > 0.8][0].item(), results("sampled").isel(day=[0])
    assert "misses by a margin under 0.1" in answer_for(one, service_level=level + 4e-4).sentence
    assert "margin" not in answer_for(one, "exact", service_level=level + 4e-4).sentence


def test_an_approximations_tables_have_the_check_beside_them(simulated):
    level, error = level_and_error(simulated, extra_servers=0, arrival_scale=1)
    options, _ = level_notes(Findings(simulated, {"service_level": 0.8}, "sbc"))
    assert options[0] == f"{level:.1%} ± {196 * error:.1f} points by simulation"


def test_an_approximations_chance_and_what_ifs_have_the_check_beside_them(tmp_path, monkeypatch):
    sweep = (
        "[sweep]\ndraw = { count = 20, cv = 0.2, seed = 1 }\n"
        "[sweep.what_if]\nbase = []\nbusy = [{ arrival_scale = 1.2 }]\n"
        '[validate]\nmethod = "exact"\nscenarios = 40\n'
    )
    stored = open_results(make_store(tmp_path, MORNING + sweep)).load()
    levels = stored["overall_service_level"].sel(solver="exact")
    limit = levels.sel(what_if="base").median().item()
    notes = " ".join(answer_for(stored, "sbc", service_level=limit).notes)
    assert "That is by SBC. By the exact solution, it misses the target in 10 of 20 draws" in notes

    found = Findings(stored, {"service_level": limit}, "sbc")
    (side,) = comparisons(found)
    busy = f"{levels.sel(what_if='busy', draw=found.base['draw']).item():.1%}"
    assert f"“busy” {busy}" in comparison_summary(side).partition("By the exact solution")[2]
    table, stories, _ = comparison_section(side).parts
    assert table.rows[1][3].note == f"{busy} by the exact solution"
    assert f"By the exact solution, the service level is {busy}" in stories["“busy”"]

    monkeypatch.setattr(evidence, "BRIEF_SECONDS", 0)
    monkeypatch.setattr("pipeline.report.comparison.PATIENT_SECONDS", 0)
    rough = stored.sel(solver=["sbc"])
    notes = " ".join(answer_for(rough, "sbc", service_level=limit).notes)
    assert "That is by SBC, unchecked" in notes
    (side,) = comparisons(Findings(rough, {"service_level": limit}, "sbc"))
    assert "(by SBC, unchecked)" in comparison_summary(side)
