import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

from pipeline import StudyError
from pipeline.results.clock import clock_texts
from pipeline.results.day import stored_day
from pipeline.results.plots.picture import save_day
from pipeline.results.wording import duration_text, figure_text, labels_text, staffing_text
from sbc_engine import Scenario, solve
from tests.pipeline.results.stores import FORMULA, MARKUP, results

pytestmark = pytest.mark.filterwarnings(
    "ignore:Glyph .* missing", "ignore:These figures are by", "error::RuntimeWarning"
)

CASE = {"arrival_scale": 1.0, "answer_within": 20}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def named(ax, label):
    (artist,) = [a for a in ax.get_children() if str(a.get_label()).lstrip("_") == label]
    return artist


def texts(ax):
    """All that a reader sees."""
    svg = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


def test_the_day_shows_load_staffing_measures_and_the_confidence_band():
    single = results("single")
    given = Figure().subplots(2, sharex=True)
    assert single.sbc.plot_day("queue_length", axes=given) is given
    staffing, queue = given
    assert named(staffing, "On duty").get_ydata().tolist() == [6, 10, 10, 0, 5, 5]
    assert named(staffing, "Overload").get_paths()[0].vertices[:, 1].max() == 52 * 3 / 15
    sbc, simulated = single["queue_length"].values
    np.testing.assert_array_equal(named(queue, "SBC").get_ydata(), sbc)
    top = (simulated + 1.96 * single["queue_length_se"].values).max()
    band = named(queue, "95% confidence").get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(top)
    assert {"00:00", "00:30", "Time of day", "(customers)"} <= set(texts(queue))


def test_the_day_has_local_clock_times_and_marks_steps_without_an_answer():
    axes = results("odd").sel(Queue=FORMULA, extra_servers=0).sbc.plot_day()
    assert len(named(axes[1], "SIPP: no answer").get_xdata()) == 1
    seen = texts(axes[0])
    assert {"01:00", "03:00", "30 Mar 2025 (Europe/Berlin)", "Mean wait (min)"} <= set(seen)
    assert "02:00" not in seen


def test_endless_waits_are_marked_and_names_stay_text():
    one = results("odd").sel({"Queue": MARKUP, "extra_servers": 0, "method": "exact"})
    axes = one.sbc.plot_day(["mean_wait"])
    assert len(named(axes[1], "Waits for ever").get_xdata()) == 3
    assert f"Queue “{MARKUP}”, no extra servers" in texts(axes[1])


def test_an_unvalidated_day_has_no_simulation():
    swept = results("swept")
    place = np.argwhere(~swept["validated"].values)[0]
    one = swept.isel(dict(zip(swept["validated"].dims, place, strict=True)))
    _, labels = one.sbc.plot_day()[1].get_legend_handles_labels()
    assert labels == ["SBC", "Target"]
    with pytest.raises(StudyError, match="has not been solved by simulation"):
        one.sel({"method": "simulation"}).sbc.plot_day()


def test_the_heat_map_sorts_its_labels_and_outlines_the_target():
    plane = results("swept").sel(answer_within=20, server_scale=1.0, draw=0)
    ax = Figure().subplots()
    assert plane.sbc.plot_heatmap(y="extra_servers", ax=ax) is ax
    levels = plane["overall_service_level"].sel({"method": "sbc"}).sortby("extra_servers").values.T
    np.testing.assert_array_equal(ax.images[0].get_array(), levels)
    met = levels >= 0.8
    changes = (met[1:] != met[:-1]).sum() + (met[:, 1:] != met[:, :-1]).sum()
    assert len(ax.collections[-1].get_segments()) == changes > 0
    assert {"−20%", "+4", "Demand against forecast", f"{levels[0, 0]:.1%}"} <= set(texts(ax))


def test_the_heat_map_takes_endless_waits_and_gaps():
    seen = texts(results("odd").sbc.plot_heatmap(measure="mean_wait"))
    assert seen.count("for ever") == seen.count("–") == 3
    assert FORMULA in seen


def test_the_frontier_draws_what_frontier_returns():
    one, over = results("swept").sel(CASE | {"server_scale": 1.0}), ["extra_servers", "draw"]
    points = one.sbc.frontier(over)
    ax = one.sbc.plot_frontier(over)
    expected = np.transpose([points["server_hours"], points["overall_service_level"]])
    np.testing.assert_array_equal(named(ax, "Best for its cost").get_xydata(), expected)
    assert len(named(ax, "Other options").get_xdata()) == 50 - len(expected)
    _, labels = results("days").sbc.plot_frontier().get_legend_handles_labels()
    assert labels == ["Mon 4 Mar 2024", "Tue 5 Mar 2024", "Thu 7 Mar 2024", "Target"]


def test_the_fan_holds_the_draws():
    drawn = results("swept").sel(CASE | {"server_scale": 1.0, "extra_servers": 1})
    ax = drawn.sbc.plot_fan("service_level")
    ordered = np.sort(drawn["service_level"].sel({"method": "sbc"}).values, axis=0)
    np.testing.assert_array_equal(named(ax, "Median").get_ydata()[::2], ordered[4])
    band = np.concatenate([path.vertices for path in named(ax, "90% of draws").get_paths()])
    assert (band[:, 1].min(), band[:, 1].max()) == (np.nanmin(ordered), np.nanmax(ordered))


def test_the_fan_counts_a_draw_without_an_answer_as_the_worst():
    drawn = results("swept").sel(CASE | {"server_scale": 1.0, "extra_servers": 1}).copy(deep=True)
    drawn["mean_wait"][{"draw": slice(6), "time": 1}] = np.nan
    ax = drawn.sbc.plot_fan("mean_wait", ax=Figure().subplots())
    assert named(ax, "Median").get_ydata()[2] > ax.get_ylim()[1]
    assert named(ax, "Without limit").get_xdata().tolist() == [0.375]


def test_an_excerpt_keeps_the_peak():
    day = stored_day(results("single"))
    part = day.around_peak(2)
    assert part.arrivals.tolist() == [45, 52]
    assert clock_texts(part.times) == ["00:15", "00:30"]
    np.testing.assert_array_equal(
        part.results["sbc"]["mean_wait"], day.results["sbc"]["mean_wait"][1:3]
    )
    assert day.around_peak(9).arrivals.tolist() == day.arrivals.tolist()


@pytest.mark.parametrize(
    ("name", "draw", "message"),
    [
        ("days", lambda r: r.sbc.plot_day(), r"\.sel\({'day': '2024-03-04', 'extra_servers': -2}"),
        ("single", lambda r: r.sbc.plot_day("wait"), 'no "wait"'),
        ("single", lambda r: r.sbc.plot_day(axes=Figure().subplots(2)), "got 2, but .* need 4"),
        ("single", lambda r: r.sbc.plot_heatmap(), "needs two dimensions"),
        ("swept", lambda r: r.sbc.plot_heatmap(), "needs one label along extra_servers"),
        ("swept", lambda r: r.sbc.plot_frontier(), "needs one label along answer_within, draw"),
        ("days", lambda r: r.sbc.plot_fan(), "needs the dimension `draw`"),
    ],
)
def test_a_plot_says_what_it_needs(name, draw, message):
    with pytest.raises(StudyError, match=message):
        draw(results(name))
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_one_solved_scenario_is_saved_as_a_picture(tmp_path, suffix, start):
    scenario = Scenario(interval="1h", arrivals=30, servers=3, service_time="4min")
    result = solve(scenario, measures=["in_system"], sample="end")
    save_day(scenario, result, tmp_path / f"day.{suffix}", title="$a^$")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start]


def test_a_picture_refuses_a_batch(tmp_path):
    batch = Scenario(interval="1h", arrivals=[[30], [40]], servers=3, service_time="4min")
    with pytest.raises(StudyError, match="one scenario, and here are 2"):
        save_day(batch, solve(batch), tmp_path / "day.png")


def test_wording():
    durations = [duration_text(x) for x in (0.5, 60, 90, 185, 3600, 5400, 9000, np.inf)]
    assert durations == [
        *("0.5 s", "1 min", "90 s", "3 min 5 s", "1 h", "90 min", "2 h 30 min", "unlimited")
    ]
    waits = [figure_text("mean_wait", x) for x in (1.24, 45.6, 150, 18000)]
    assert waits == ["1.2 s", "46 s", "2.5 min", "5 h 0 min"]
    assert labels_text({"arrival_scale": 1.07, "shrinkage": 0.3}) == "demand +7%, shrinkage 30%"
    assert staffing_text({"extra_servers": -1, "server_scale": 1.1}) == (
        "staffing +10% and 1 fewer server"
    )
    assert staffing_text({"extra_servers": 0, "server_scale": 1.0}) == "the plan as it stands"
