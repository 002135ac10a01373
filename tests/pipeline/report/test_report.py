import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from flows.cli import main
from pipeline import open_results
from pipeline.report import trust_section, write_report
from pipeline.report.answer import answer
from pipeline.report.findings import Findings
from pipeline.report.parts import figure_cell
from sbc_engine import Scenario, solve
from tests.pipeline.results.stores import FORMULA, MARKUP, make_store, results, store

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts, self.headings = [], [], [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self.texts).split())
        self.charts = [
            ElementTree.fromstring(base64.b64decode(address.partition(",")[2]))
            for address in self.addresses
        ]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        if self.tags and self.tags[-1] != "style" and data.strip():
            self.texts.append(data)
            if self.tags[-1] == "h2":
                self.headings.append(data)


def report(tmp_path, name, **options):
    sentence = write_report(store(name), tmp_path / "report.html", **options)
    return sentence, Page(tmp_path / "report.html")


def answer_for(dataset, method=None, **target):
    return answer(Findings(dataset, target, method))


def test_one_scenario(tmp_path):
    sentence, page = report(tmp_path, "single")
    simulated = results("single").sel(solver="simulation")
    level = simulated["overall_service_level"].item()
    noise = 1.96 * simulated["service_level_se"].weighted(simulated["arrivals"]).mean().item()
    verdict = (
        "The plan misses the target: its 7.8 server hours give a service level of "
        f"{level:.1%} ± {100 * noise:.1f} points"
    )
    facts = "(target: 80% of customers served within 20 s; by simulation)"
    assert sentence.startswith(f"{verdict} {facts}. Beside the 7.8 server hours")
    assert page.headings == [
        f"{verdict}.",
        "Through the day",
        "How far to trust the figures",
        "The inputs",
    ]
    assert "assumed: the study sets none" in page.text
    assert "The workload peaks at 00:30" in page.text


def test_five_dimensions_read_lazily(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.report.findings._MOST_STEPS_IN_MEMORY", 0)
    sentence, page = report(tmp_path, "swept")
    swept = results("swept")
    draw = abs(swept["draw_factor"].values - 1).argmin()
    best = swept.sel(arrival_scale=1.0, answer_within=20, draw=draw).sbc.cheapest(method="exact")
    assert sentence.startswith("The cheapest way to meet the target is")
    assert f"at {best['server_hours']:.1f} server hours".replace(".0 ", " ") in page.headings[0]
    assert page.headings[2:4] == ["What the options cost", "If conditions change"]
    assert len(page.charts) == 2 * 4
    drawn = swept.sel(arrival_scale=1.0, answer_within=20).sbc.chance_of_missing(method="exact")
    chance = drawn.sel(server_scale=best["server_scale"], extra_servers=best["extra_servers"])
    assert f"misses the target in {chance * 10:.0f} of 10 draws" in page.text
    assert "None of those tried" in page.text
    assert "more than the study allows (0.1 points)" in page.text


def test_names_stay_text_and_nothing_comes_from_outside(tmp_path):
    _, page = report(tmp_path, "odd", mean_wait="20s", method="sipp")
    assert page.texts[1] == "</title><img src=x>"
    assert MARKUP in page.texts
    assert not {"script", "link", "a", "iframe"} & set(page.tags)
    assert all(address.startswith("data:image/svg+xml;base64,") for address in page.addresses)
    assert "url(" not in (tmp_path / "report.html").read_text("utf-8")
    for chart in page.charts:
        assert not chart.findall(".//{*}script")
        links = [value for node in chart.iter() for key, value in node.items() if "href" in key]
        assert all(link.startswith(("#", "data:")) for link in links)
    assert FORMULA in [node.text for node in page.charts[-1].findall(".//{*}text")]
    assert page.headings[0] == "The target can be met for 2 of the 3 values of Queue."
    assert "SIPP has no answer for some overloaded step" in page.text
    assert not re.search(r"\b(nan|inf)\b", page.text)


def test_without_the_service_level_there_is_no_verdict(tmp_path):
    sentence, page = report(tmp_path, "bare")
    assert "no target to judge by" in sentence
    assert "None of these scenarios was validated" in page.text
    assert "a $b$, -x" in page.text


def test_the_command_takes_a_target_and_a_selection(tmp_path, capsys):
    out = tmp_path / "report.html"
    flags = ["--service-level", "99.9%", "--abandonment", "0.5", "--select", "day=2024-03-05"]
    assert main(["report", str(store("days")), "--out", str(out), *flags]) == 0
    assert capsys.readouterr().out.startswith(
        "No option meets the target. The closest is 1 extra server throughout"
    )
    assert "Tue 5 Mar 2024 (selected from 3)" in Page(out).text


def test_days_are_added_up_and_the_busiest_is_shown():
    days = results("days")
    top = answer_for(days, service_level=0.8)
    hours = days.sbc.cheapest(service_level=0.8)["server_hours"].sum().item()
    planned = days["server_hours"].sel(extra_servers=0).sum().item()
    assert top.headline == (
        f"The target can be met on all 3 days, with {hours:g} server hours in all "
        f"against {planned:g} as planned."
    )
    assert top.lead.startswith("For the busiest, Thu 7 Mar 2024, ")


@pytest.mark.parametrize(
    ("queue", "method", "start"),
    [
        (MARKUP, "exact", "The plan misses the target: its 0 server hours give an endless wait"),
        (FORMULA, "sipp", "SIPP has no answer"),
        ("_closed", "sbc", "Nobody is expected to arrive"),
    ],
)
def test_answers_without_a_figure(queue, method, start):
    one = results("odd").sel(Queue=[queue], extra_servers=[0])
    assert answer_for(one, method, mean_wait=20).headline.startswith(start)


def test_an_unvalidated_answer_is_checked_and_a_wrong_one_is_flagged(tmp_path):
    # The fluid model knows no randomness, so it passes options that are too lean.
    fields = {"interval": 600, "arrivals": [58, 58, 58, 30], "service_time": 120}
    servers = np.array([13, 13, 13, 7])
    text = "[scenario]\n" + "".join(f"{name} = {value}\n" for name, value in fields.items())
    text += f"servers = {servers.tolist()}\n"
    text += "[sweep]\nextra_servers = [0, 1, 2, 3, 4, 5]\n"
    text += '[solve]\nmethods = ["fluid"]\n[validate]\nmethod = "exact"\nscenarios = 1\n'
    dataset = open_results(make_store(tmp_path, text)).load()
    levels = [
        np.average(
            solve(Scenario(**fields, servers=servers + extra), "exact")["service_level"],
            weights=fields["arrivals"],
        )
        for extra in range(6)
    ]
    enough = next(extra for extra, level in enumerate(levels) if level >= 0.9)
    fluids = dataset.sbc.cheapest(service_level=0.9, method="fluid")["extra_servers"].item()
    assert f"is {enough} extra servers" in answer_for(dataset, service_level=0.9).headline
    top = answer_for(dataset, "fluid", service_level=0.9)
    assert top.verdict == "doubtful"
    assert f"disagrees: it finds a service level of {levels[fluids]:.1%}" in top.sentence
    assert f"The next option to pass the check is {enough} extra servers" in top.sentence
    assert "agrees" in answer_for(dataset, "fluid", service_level=0.1).notes[-1]


def test_the_census_equals_plain_counts_whatever_the_slabs(monkeypatch):
    monkeypatch.setattr(trust_section, "SLAB_SCENARIOS", 250)
    swept = results("swept")
    counts = trust_section.census(Findings(swept, {"service_level": 0.6}, "sbc"))
    validated = swept["validated"].values
    ours, theirs = swept["overall_service_level"].values >= 0.6
    gaps, deviations = counts.gaps["sbc"], swept["deviation"].values[0][validated]
    assert (counts.met, counts.validated) == (ours.sum(), 30)
    assert gaps.too_hopeful == (ours & ~theirs)[validated].sum()
    assert gaps.too_wary == (~ours & theirs)[validated].sum()
    assert gaps.too_hopeful + gaps.too_wary > 0
    tallies = gaps.tallies.values()
    np.testing.assert_allclose(
        [tally.mean for tally in tallies], deviations.mean(axis=0), rtol=1e-5
    )
    np.testing.assert_array_equal([tally.worst for tally in tallies], deviations.max(axis=0))
    assert sum(tally.past_limit for tally in tallies) == (deviations[:, 4] > 0.001).sum()


def test_rounding_does_not_hide_a_miss():
    cell = figure_cell("overall_service_level", 0.79996, {"service_level": 0.8})
    assert (cell.text, cell.met) == ("< 80.0%", False)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("single", "--out report.pdf", "must end in .html"),
        ("single", "--out r.html --service-level 80", "80 is not a share"),
        ("single", "--out r.html --mean-wait soon", "is not a duration"),
        ("single", "--out r.html --select a=1", "this study has one scenario"),
        ("swept", "--out r.html --method psa", "Choose from sbc, simulation, exact"),
        ("bare", "--out r.html --service-level 0.8", "among its [solve] measures"),
    ],
)
def test_bad_flags(tmp_path, monkeypatch, capsys, name, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["report", str(store(name)), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
