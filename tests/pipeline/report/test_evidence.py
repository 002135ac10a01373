"""A report's claims are those of the best method, or say that they aren't."""

import re

import numpy as np
import pytest

from flows.display.wording import describe_summary
from pipeline import open_results
from pipeline.report import evidence, shift_rule
from pipeline.report.findings import Findings
from pipeline.run import stages
from tests.pipeline.report.test_report import answer_for, report
from tests.pipeline.results.stores import (
    SIZES,
    make_store,
    results,
    store,
    true_answer,
    true_levels,
)
from tests.pipeline.studies import MORNING, UNVALIDATED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def in_all(hours):
    return f"with {f'{hours:,.1f}'.removesuffix('.0')} server hours in all"


def test_a_sampled_study_gets_the_exact_answer_with_sbc_beside_it(tmp_path):
    extra, hours = true_answer()
    sampled = results("sampled")
    assert sampled.sbc.cheapest(method="sbc")["server_hours"].sum() < hours
    sentence, page = report(tmp_path, "sampled")
    assert in_all(hours) in sentence and "within 30 s; by the near-exact solution)" in sentence
    assert f"is met in {int((true_levels() >= 0.8).sum())} of the 96 scenarios." in page.text
    rough = sampled["overall_service_level"].sel(solver="sbc", extra_servers=extra[3].item())[3]
    assert f"gives this staffing a service level of {rough:.1%}" in page.text
    assert "unchecked" not in page.text


def test_where_all_would_take_too_long_the_contenders_are_solved(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "BRIEF_SECONDS", 0)
    sentence, page = report(tmp_path, "sampled")
    assert in_all(true_answer()[1]) in sentence and "unchecked" not in sentence
    assert "other options were ruled out by SBC alone" in page.text
    assert "of the 96 scenarios (by SBC, unchecked)." in page.text
    assert "Service level by day and extra servers, by SBC, unchecked." in page.text


def test_what_stays_unchecked_says_so_and_gets_no_tick(monkeypatch):
    monkeypatch.setattr(evidence, "BRIEF_SECONDS", 0)
    monkeypatch.setattr(evidence, "PATIENT_SECONDS", 0)
    monkeypatch.setattr(shift_rule, "SECONDS", 0)
    top = answer_for(results("sampled"), service_level=0.8)
    assert (top.verdict, top.source) == ("doubtful", "By SBC, unchecked")
    assert "; by SBC, unchecked)" in top.sentence
    assert "How much that matters is unchecked" in top.sentence


def test_an_approximation_that_is_asked_for_has_the_true_total_beside_it():
    top = answer_for(results("sampled"), "sbc", service_level=0.8)
    assert top.verdict == "doubtful"
    assert (
        f"solution, the target can be met on all 4 days, {in_all(true_answer()[1])}" in top.sentence
    )


def test_both_figures_are_given_where_the_end_of_a_shift_matters():
    extra, _ = true_answer()
    sentence = answer_for(results("sampled"), "exact", service_level=0.8).sentence
    figures = [float(x) / 100 for x in re.findall(r"at ([\d.]+)% if", sentence)]
    expected = [
        np.average(true_levels(rule).sel(extra_servers=extra), weights=SIZES)
        for rule in ("preemptive", "exhaustive")
    ]
    np.testing.assert_allclose(figures, expected, atol=0.0015)
    assert sentence.endswith('set end_of_shift = "exhaustive".')


def test_a_small_effect_is_named_only_if_it_crosses_the_target():
    place = int((true_levels("exhaustive") - true_levels() < 0.02)[2].argmax("extra_servers"))
    one = results("sampled").isel(day=[2], extra_servers=[place])
    back, finish = (true_levels(rule)[2, place].item() for rule in ("preemptive", "exhaustive"))
    assert 0.003 < finish - back < 0.02
    assert not answer_for(one, service_level=0.8).warnings
    (warning,) = answer_for(one, service_level=(back + finish) / 2).warnings
    assert "finishes with the customer, which meets the target" in warning


def test_other_service_times_are_checked_by_simulation_and_the_remedy_names_it(tmp_path):
    text = MORNING + 'service_cv = 0.5\n[solve]\nmethods = ["sipp"]\n' + UNVALIDATED
    general = open_results(make_store(tmp_path, text))
    assert Findings(general, {"service_level": 0.8}, None).method == "simulation"
    assert answer_for(general, service_level=0.8).source == "By simulation"
    assert "the method simulation can" in " ".join(answer_for(general, "sipp", mean_wait=9).notes)


def test_a_runs_summary_states_its_methods_and_threshold():
    lines = describe_summary(stages.summarise(store("swept")), 1)
    assert lines[1] == "Solved by sbc; the service level is the share served within 20s to 1min."
