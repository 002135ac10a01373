"""The explorer in a real browser without a network, compared with the store."""

import itertools

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from pipeline import open_results
from pipeline.explorer import write_explorer
from pipeline.results.wording import figure_text, labels_text
from tests.pipeline.results.stores import FORMULA, MARKUP, make_store, results, store
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, UNVALIDATED
from tests.system.browser import Page, chromium, programs

pytestmark = pytest.mark.skipif(not all(programs()), reason="needs chromium and chromedriver")

HOSTILE = "</script><img src=x onerror=alert(1)>"
EVERY_KIND = f"""{BY_DAY}
[scenario]
patience = "5min"
[sweep]
plan = {{ lean = 6, "{HOSTILE}" = 9, rich = 12 }}
draw = {{ count = 4, cv = 0.2, seed = 3 }}
[sweep.what_if]
base = []
"<b>rush</b>" = [{{ arrival_scale = 1.3 }}]
[solve]
methods = ["sbc", "exact"]
{UNVALIDATED}"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


@pytest.fixture
def opened(browser, tmp_path):
    pages = []

    def open_page(path, width=1280, **options):
        write_explorer(path, tmp_path / "page.html", **options)
        pages.append(Page(browser, tmp_path / "page.html", width))
        return pages[-1]

    yield open_page
    assert all(page.is_quiet() for page in pages)


def assert_shows(page, one, pinned=False):
    shown = page.figures(int(pinned))
    for name in ("server_hours", "overall_service_level", "overall_mean_wait", "peak_queue_length"):
        assert shown[name].lstrip("✓✗<> ") == figure_text(name, float(one[name]))
    for name in ("arrivals", "servers", "service_level", "mean_wait", "queue_length"):
        drawn = np.array(page.curve(name, pinned), float)
        np.testing.assert_allclose(drawn, one[name].where(np.isfinite(one[name])), rtol=2e-5)


def test_every_kind_of_dimension(opened, tmp_path):
    path = make_store(tmp_path, EVERY_KIND, DAYS)
    page, exact = opened(path), open_results(path).sel(solver="exact").load().sortby("draw_factor")
    dims, verdicts = ["day", "what_if", "draw", "plan"], set()
    everywhere = list(itertools.product(*(range(exact.sizes[dim]) for dim in dims)))
    for number in np.random.default_rng(0).choice(len(everywhere), 12, replace=False):
        places = dict(zip(dims, everywhere[number], strict=True))
        for dim, place in places.items():
            page.move(dim, place)
        assert_shows(page, one := exact.isel(places))
        verdict = "Meets" if one["overall_service_level"] >= 0.8 else "Misses"
        assert page.text("#verdict") == f"{verdict} the target"
        verdicts.add(verdict)

        drawn = exact.isel(places | {"draw": slice(None)})["overall_service_level"]
        assert f"misses the target in {int((drawn < 0.8).sum())} of the 4" in page.text("#draws")
        options = exact.isel(places | {"plan": slice(None)})
        good = options["plan"].values[options["overall_service_level"].values >= 0.8]
        if len(good):  # The plans are in order of cost.
            assert page.text("#cheapest").startswith(f"Plan “{good[0]}”: server hours")
        else:
            assert page.text("#cheapest-title") == "No option meets the target"
    assert len(verdicts) == 2
    page.move("what_if", 1)
    assert "Demand +30% throughout" in page.text("#controls")
    assert not page.script("return document.querySelectorAll('img, #panel b').length")


def test_by_keyboard_alone(opened):
    page, exact = opened(store("days")), results("days").sel(solver="exact")
    page.press(Keys.TAB, Keys.HOME, Keys.TAB, Keys.HOME)
    assert_shows(page, first := exact.isel(day=0, extra_servers=0))
    before = page.picture("service_level")
    page.press(Keys.TAB, Keys.ENTER)  # Pins it.
    keys = ActionChains(page.browser).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT)
    keys.send_keys(Keys.END).perform()
    assert_shows(page, last := exact.isel(day=0, extra_servers=-1))
    assert_shows(page, first, pinned=True)
    gain = float(last["overall_service_level"] - first["overall_service_level"])
    assert page.figures(2)["overall_service_level"] == f"+{100 * gain:.1f} pts"
    assert page.picture("service_level") != before

    page.press(Keys.TAB, Keys.TAB, Keys.TAB, Keys.ENTER)  # Past the pins, to the cheapest
    best = results("days").sbc.cheapest().isel(day=0)["extra_servers"].item()
    assert_shows(page, cheapest := exact.isel(day=0).sel(extra_servers=best))
    assert page.text("#cheapest").lower().startswith(labels_text({"extra_servers": best}))
    page.press(Keys.TAB, Keys.HOME, Keys.ARROW_RIGHT)  # The second step
    ours, theirs = (f"{float(one['service_level'][1]):.1%}" for one in (cheapest, first))
    assert page.text('[data-name="service_level"] span') == f"{ours} (pinned {theirs})"
    page.find("#unpin").send_keys(Keys.SPACE)
    assert not page.text("#pinned") and set(page.curve("service_level", pinned=True)) == {None}


def test_by_mouse(opened):
    page, exact = opened(store("days")), results("days").sel(solver="exact")
    for dim in ("day", "extra_servers"):
        slider = page.find(f'[name="{dim}"]')
        end = slider.size["width"] // 2 - 2
        ActionChains(page.browser).move_to_element_with_offset(slider, end, 0).click().perform()
    assert_shows(page, one := exact.isel(day=-1, extra_servers=-1))
    plot = page.find('[data-name="servers"] .u-over')
    end = plot.size["width"] // 2 - 2
    ActionChains(page.browser).move_to_element_with_offset(plot, end, 0).perform()
    assert page.text('[data-name="servers"] span') == str(int(one["servers"][-1]))


def test_odd_labels_and_endless_waits_on_a_phone(opened):
    page, exact = opened(store("odd"), width=360), results("odd").sel(solver="exact")
    assert page.text("h1") == "</title><img src=x>"
    page.find("#pin").send_keys(Keys.ENTER)
    for name in (FORMULA, MARKUP, "_closed"):
        page.move("Queue", list(exact["Queue"].values).index(name))
        page.move("extra_servers", 0)
        assert name in page.text("#labels")
        assert_shows(page, exact.sel(Queue=name, extra_servers=0))
        assert page.script("return document.documentElement.scrollWidth") <= 360
        assert page.text("#brief").startswith(page.text("#verdict"))
    assert page.script("return document.querySelectorAll('img, script').length") == 2


def test_classes_and_noise(opened):
    page, stored = opened(store("classes")), results("classes").sel(solver="simulation")
    page.move("extra_servers", 1)
    page.move("customer_class", 2)
    one, name = (
        stored.isel(extra_servers=1).sel(customer_class=MARKUP),
        f"class_mean_wait[{MARKUP}]",
    )
    figure, error = page.figures()[f"overall_{name}"].split("\n")
    assert figure == figure_text(name, float(one["overall_class_mean_wait"]))
    bound = one["class_mean_wait_se"].weighted(one["class_attempts"]).mean()
    assert error == f"± {figure_text(name, 1.96 * float(bound))}"
    np.testing.assert_allclose(page.curve(name), one["class_mean_wait"], rtol=2e-5)
    assert MARKUP in page.text("#charts") and "urgent" not in page.text("#charts")
    assert not [name for name in page.figures() if name.endswith("_se")]
    assert "Blocking" in page.text("#charts")


def test_an_event_that_no_run_saw_is_not_shown_as_sure(opened, tmp_path):
    study = MORNING + "waiting_room = 200\n[validate]\nmethod = 'simulation'\nreplications = 50\n"
    page = opened(make_store(tmp_path, study))
    assert page.figures()["overall_blocking"] == "0.0%\n(no spread seen)"
    assert "too rare to have turned up" in page.text("#source")


def test_unchecked_never_reads_as_missed(opened):
    page = opened(store("sampled"), seconds=0, service_level=1.0, select=["extra_servers=-4..0"])
    page.move("extra_servers", 0)
    assert page.text("#verdict") == "Unchecked: it may miss the target"
    assert page.text("#cheapest-title") == "Whether an option meets the target is open"
    assert "5 unchecked options" in page.text("#cheapest-doubts")
    assert "unchecked" in page.text("#curves-unchecked") and "✗" not in page.text("#figures")


@pytest.mark.parametrize(("name", "verdict"), [("single", "the target"), ("bare", "This scenario")])
def test_no_choice_and_no_target(opened, name, verdict):
    page = opened(store(name))
    assert verdict in page.text("#verdict") and not page.text("#choice")
    stored = results(name)["utilization"].isel(method=-1, plan=0, missing_dims="ignore")
    drawn = np.array(page.curve("utilization"), float)
    assert np.array_equal(np.isnan(drawn), stored.isnull()) and np.nanmax(drawn) > 0.3


def test_a_large_store_stays_under_ten_megabytes(opened, tmp_path):
    sweep = """
    [sweep]
    arrival_scale = { from = 0.7, to = 1.3, step = 0.01 }
    service_time_scale = { from = 0.8, to = 1.2, step = 0.01 }
    extra_servers = { from = -2, to = 9, step = 1 }
    [solve]
    methods = ["near_exact"]
    step = "3min"
    """
    path = make_store(tmp_path, MORNING + sweep + UNVALIDATED)
    page, stored = opened(path), open_results(path).sel(solver="near_exact")
    assert 5e6 < (tmp_path / "page.html").stat().st_size < 10e6
    assert "30,012 scenarios were thinned" in page.text(".caution")
    page.find('[name="arrival_scale"]').send_keys(Keys.END)
    page.move("service_time_scale", 0)
    page.move("extra_servers", 7)
    assert_shows(page, stored.isel(arrival_scale=-1, service_time_scale=0, extra_servers=7).load())
