import json
import math
import subprocess
import sys
import warnings
from datetime import UTC, datetime
from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pipeline import StudyError, open_results, open_runs
from pipeline.results.scheduled_runs import run_store
from pipeline.run import stages
from sbc_engine import solve
from tests.pipeline.results.stores import FORMULA, MARKUP, make_store, results, store
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, run_here, solve_here, study_of

pytestmark = pytest.mark.filterwarnings("ignore:These figures are by")

SBC = {"method": "sbc"}


def test_opening_a_store_registers_the_accessor_and_loads_no_matplotlib():
    code = (
        "import sys, pipeline; pipeline.open_results(sys.argv[1]).sbc.cheapest();"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", code, store("days")], check=True)


def made_up(hours, levels):
    """Figures with many ties and gaps, along (arrival_scale, plan, extra_servers)."""
    dims = ("arrival_scale", "plan", "extra_servers")
    settings = {
        "sweep": dict.fromkeys(dims),
        "scenario": {},
        "solve": {"methods": ["sbc"]},
        "validate": {"method": "none"},
    }
    return xr.Dataset(
        {"server_hours": (dims[1:], hours), "overall_service_level": (dims, levels)},
        dict(zip(dims, ([1.0, 1.1], ["a", "b"], [0, 1, 2]), strict=True)) | SBC,
        {"study": json.dumps(settings)},
    )


HOURS = arrays(float, (2, 3), elements=st.sampled_from([1.0, 2.0, 3.0]), fill=st.nothing())
LEVELS = arrays(
    float, (2, 2, 3), elements=st.sampled_from([0.5, 0.7, 0.8, 0.9, math.nan]), fill=st.nothing()
)


@given(HOURS, LEVELS)
def test_cheapest_and_frontier_equal_a_plain_search(hours, levels):
    figures = made_up(hours, levels)
    cheapest, frontier = figures.sbc.cheapest(service_level=0.8), figures.sbc.frontier()
    for case in range(2):
        options = {
            (plan, extra): (hours[row, extra], -levels[case, row, extra])
            for (row, plan), extra in product(enumerate("ab"), range(3))
            if not math.isnan(levels[case, row, extra])
        }
        good = [pair for pair in options.values() if pair[1] <= -0.8]
        best = cheapest.isel(arrival_scale=case)
        assert best["met"] == bool(good)
        if good:
            assert options[best["plan"].item(), best["extra_servers"].item()] == min(good)
            assert (best["server_hours"], -best["overall_service_level"]) == min(good)
        else:
            assert best["plan"].isnull() and best["server_hours"].isnull()
        pairs = set(options.values())
        unbeaten = [a for a in pairs if not any(b[0] <= a[0] and b[1] <= a[1] for b in pairs - {a})]
        points = frontier.isel(arrival_scale=case).dropna("point")
        labels = zip(points["plan"].values, points["extra_servers"].values, strict=True)
        assert [options[label] for label in labels] == sorted(unbeaten)


def test_cheapest_meets_every_limit_on_a_lazy_store():
    lazy, table = open_results(store("days")), results("days").sel({"method": "exact"})
    best = lazy.sbc.cheapest(service_level=0.7, mean_wait="0.1min", abandonment=0.5)
    assert best["method"] == "exact"
    for day in table["day"].values:
        row = table.sel(day=day)
        wanted = row["extra_servers"][row["overall_mean_wait"] <= 6].min()
        assert best["extra_servers"].sel(day=day) == wanted
    assert (best["extra_servers"] > lazy.sbc.cheapest(service_level=0.7)["extra_servers"]).any()


def test_the_default_target_is_the_studys():
    days = results("days")
    xr.testing.assert_identical(days.sbc.cheapest(), days.sbc.cheapest(service_level=0.9))
    assert not days.sbc.cheapest().equals(days.sbc.cheapest(service_level=0.8))


def test_over_chooses_the_dimensions():
    best = results("swept").sbc.cheapest("extra_servers")
    assert best["met"].dims == ("arrival_scale", "server_scale", "answer_within", "draw")
    assert results("single").sbc.cheapest(service_level=0.1)["met"]


def test_an_approximation_alone_decides_with_a_warning():
    swept = results("swept")
    with pytest.warns(UserWarning, match='by SBC, an approximation.*method="auto"') as caught:
        assert swept.sbc.cheapest()["method"] == "sbc"
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        swept.sbc.cheapest(method="sbc")
        swept.sel(solver="sbc").sbc.cheapest()
        assert results("days").sbc.cheapest()["solver"] == "exact"


def test_near_exact_decides_before_a_simulation_and_an_approximation(tmp_path):
    text = MORNING + SWEEP + '[solve]\nmethods = ["sbc", "auto"]\n[validate]\nreplications = 10\n'
    with warnings.catch_warnings(action="error"):
        assert open_results(make_store(tmp_path, text)).sbc.cheapest()["method"] == "near_exact"


def test_chance_and_risk_count_draws():
    swept = results("swept").sel(arrival_scale=1.0, answer_within=20, server_scale=1.0)
    levels = swept["overall_service_level"].sel(SBC).transpose("extra_servers", "draw").values
    misses = dict(zip(swept["extra_servers"].values, (levels < 0.5).mean(axis=1), strict=True))
    chance = swept.sbc.chance_of_missing(service_level=0.5)
    np.testing.assert_allclose(chance, list(misses.values()))
    assert len(set(misses.values())) > 2
    for risk in set(misses.values()):
        best = swept.sbc.cheapest(service_level=0.5, risk=risk)
        extra = min(label for label, share in misses.items() if share <= risk)
        assert best["extra_servers"] == extra
        assert best["chance_of_missing"] == misses[extra]
        mean = levels[list(misses).index(extra)].mean()
        assert float(best["overall_service_level"]) == pytest.approx(mean)


def test_no_answer_and_endless_waits_miss_but_no_arrivals_meets():
    odd = results("odd")
    for method in ("sipp", "exact"):
        best = odd.sbc.cheapest(mean_wait="1h", method=method)
        assert not best["met"].sel(Queue=MARKUP)
        assert best["met"].sel(Queue="_closed")
        assert best["extra_servers"].sel(Queue=FORMULA) == (2 if method == "sipp" else 0)
    assert odd.sel(Queue=MARKUP).sbc.frontier(measure="mean_wait").sizes["point"] == 0


def test_an_unfinished_store_offers_only_what_is_done(tmp_path):
    stages.prepare(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED), tmp_path / "part.zarr")
    solve_here(tmp_path / "part.zarr", [0])
    part = open_results(tmp_path / "part.zarr", partial=True)
    with pytest.warns(UserWarning, match="of these 15 scenarios have not been solved by SBC"):
        met = part.sbc.cheapest(service_level=0, method="sbc")["met"]
    expected = np.where(part["done"].any("extra_servers"), 1, np.nan)
    np.testing.assert_array_equal(met.astype(float), expected)
    assert met.isnull().any() and met.notnull().any()


def test_strays_ranks_by_the_gap_beyond_three_standard_errors():
    swept = results("swept")
    ours, theirs = swept["service_level"].values.reshape(2, -1, 5)
    errors = swept["service_level_se"].values.reshape(-1, 5)
    excess = {}
    for number in np.flatnonzero(swept["validated"]):
        steps = [step for step in range(5) if not math.isnan(theirs[number, step])]
        gaps = [abs(ours[number, s] - theirs[number, s]) - 3 * errors[number, s] for s in steps]
        excess[number] = sum(max(gap, 0) for gap in gaps) / len(steps)
    found = open_results(store("swept")).sbc.strays(count=1000)
    expected = sorted((value for value in excess.values() if value > 0), reverse=True)
    np.testing.assert_allclose(found["beyond_noise"], expected, atol=1e-6)
    assert 0 < len(expected) < 30
    worst = found.sel(rank=1)
    stored = swept.sel({dim: worst[dim].item() for dim in swept["done"].dims} | SBC)
    assert float(worst["deviation"]) == pytest.approx(
        float(stored["deviation"].sel(measure="service_level")), rel=1e-4
    )


def test_strays_puts_an_unstable_method_first():
    found = results("odd").sel(Queue=[FORMULA, "_closed"]).sbc.strays("mean_wait", method="sipp")
    assert found["unanswered_steps"].values.tolist() == [1, 0, 0]
    assert found["extra_servers"].values.tolist() == [0, 2, 4]
    assert results("single").sbc.strays().sizes == {"rank": 1}


def test_the_scenario_behind_a_selection_solves_to_the_stored_figures():
    days = open_results(store("days"))
    one = days.sel(day="2024-03-05", extra_servers=-1)
    for scenario in (
        one.sbc.scenario(),
        days.sbc.scenario(day="2024-03-05", extra_servers=-1),
        days.sel(day="2024-03-05", extra_servers=1).sbc.scenario(extra_servers=-1),
    ):
        stored = one["mean_wait"].sel({"method": "exact"})
        np.testing.assert_allclose(solve(scenario, "exact")["mean_wait"], stored, rtol=1e-6)
    batch = solve(days.sel(extra_servers=[1, -2]).sbc.scenario())["queue_length"]
    stored = days["queue_length"].sel(SBC | {"extra_servers": [1, -2]})
    np.testing.assert_allclose(batch.transpose(*stored.dims), stored, rtol=1e-6)


def test_an_answer_leads_back_to_its_scenario():
    best = results("odd").sbc.cheapest()
    scenario = best.sel(Queue=FORMULA).sbc.scenario()
    assert scenario.servers.values.tolist() == [7, 7, 0, 7]
    with pytest.raises(StudyError, match="No scenario meets the target here"):
        best.sel(Queue=MARKUP).sbc.scenario()
    with pytest.raises(StudyError, match="a label for each Queue"):
        best.sbc.scenario()


def test_each_run_has_its_own_scenario(tmp_path):
    for day, servers in ((1, "[6, 10"), (2, "[7, 10")):
        text = MORNING.replace("[6, 10", servers) + f'start = "2025-03-0{day} 08:00"\n'
        path = run_store(tmp_path / "runs", "study", datetime(2025, 3, day, tzinfo=UTC))
        run_here(study_of(tmp_path, text + UNVALIDATED), path)
    runs = open_runs(tmp_path / "runs")
    assert [runs.isel(run=run).sbc.scenario().servers[0] for run in (0, 1)] == [6, 7]
    assert runs.sbc.cheapest(service_level=0)["server_hours"].values.tolist() == [7.75, 8]
    with pytest.raises(StudyError, match="Each run has its own"):
        runs.sbc.scenario()


def test_a_replaced_store_is_not_mistaken_for_the_opened_one(tmp_path):
    opened = open_results(make_store(tmp_path, MORNING + UNVALIDATED))
    other = study_of(tmp_path, MORNING.replace("3min", "4min") + UNVALIDATED)
    run_here(other, tmp_path / "results.zarr", overwrite=True)
    with pytest.raises(StudyError, match="replaced since it was opened"):
        opened.sbc.scenario()


@pytest.mark.parametrize(
    ("name", "ask", "message"),
    [
        ("days", lambda r: r.sbc.cheapest(service_level=80), "80 is not a share"),
        ("days", lambda r: r.sbc.cheapest(mean_wait=-1), "can't be a limit"),
        ("days", lambda r: r.sbc.cheapest("extra_server"), 'Did you mean "extra_servers"'),
        ("days", lambda r: r.sbc.cheapest(method="psa"), "Choose from sbc, exact"),
        ("days", lambda r: r.sbc.cheapest(risk=0.1), "needs the dimension `draw`"),
        ("days", lambda r: r.sel(extra_servers=[]).sbc.cheapest(), "no label along extra_servers"),
        ("days", lambda r: r.sbc.frontier(measure="utilization"), "Choose from service_level"),
        ("days", lambda r: r.sel(SBC).sbc.strays(), "nothing to compare"),
        ("days", lambda r: r.sbc.strays(count=0), "1 or more"),
        ("days", lambda r: r.sbc.scenario(extra_servers=9), "not one of this study's labels"),
        ("days", lambda r: r.drop_attrs().sbc.cheapest(), "no `study` attribute"),
        ("swept", lambda r: r.sbc.cheapest("draw", risk=0.1), "can't include draw"),
        ("bare", lambda r: r.sbc.cheapest(), 'no "overall_service_level"; they have utilization'),
        ("bare", lambda r: r.sbc.strays("utilization"), "nothing to compare"),
    ],
)
def test_bad_questions_get_a_remedy(name, ask, message):
    with pytest.raises(StudyError, match=message):
        ask(results(name))
