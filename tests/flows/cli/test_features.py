"""Full lines, redials and classes in `sbc solve`."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

from sbc_engine import CustomerClass, Scenario, solve

PLAIN = "solve --interval 1h --arrivals 30,150 --servers 4,5 --service-time 3min --patience 2min"
FEATURES = "--waiting-room 2 --redial 60% --redial-after 5min --abandons ignored --replications 200"
CLASSES = "--class 'urgent share=20% answer_within=5s' --class 'other: share=0.8, patience=none'"


@pytest.fixture(scope="module")
def solved():
    scenario = Scenario(
        interval="1h",
        arrivals=[30, 150],
        servers=[4, 5],
        service_time=180,
        patience=120,
        waiting_room=2,
        redial=0.6,
        redial_after=300,
        abandons="ignored",
        classes={
            "urgent": CustomerClass(0.2, answer_within=5),
            "other": CustomerClass(0.8, patience="inf"),
        },
    )
    return solve(scenario, "simulation", replications=200)


def mean(values, weights):
    return f"{float(values.weighted(weights).mean()):.1%}"


def test_each_total_is_weighted_by_its_own_denominator(sbc, solved):
    out, _ = sbc(f"{PLAIN} {FEATURES} {CLASSES} --plot day.svg")
    level = mean(solved["service_level"], solved["counted"])
    assert level != f"{solved['service_level'].values @ [1 / 6, 5 / 6]:.1%}"
    assert re.search(rf"service level +{level} \S+ +within 5s or 20s", out)
    assert re.search(rf"blocking +{mean(solved['blocking'], solved['attempts'])}", out)
    assert re.search(rf"attempts +{solved['attempts'].sum():.1f}", out)
    busy = solved["utilization"].values @ [4 / 9, 5 / 9]
    assert re.search(rf"utilization +{busy:.1%}", out)
    urgent = solved.sel(customer_class="urgent")
    level = mean(urgent["class_service_level"], urgent["class_counted"])
    assert re.search(rf"urgent +within 5s +{urgent['class_attempts'].sum():.1f} +{level}", out)
    assert "“urgent”" in Path("day.svg").read_text("utf-8")


def test_new_columns_follow_the_released_ones(sbc, solved):
    out, _ = sbc(f"{PLAIN} {FEATURES} {CLASSES} --format csv")
    rows = pd.read_csv(io.StringIO(out))
    released = list(pd.read_csv(io.StringIO(sbc(f"{PLAIN} --method simulation --format csv")[0])))
    assert list(rows)[: len(released)] == [*released[:-1], "blocking"]
    other = solved["class_mean_wait"].sel(customer_class="other")
    assert rows["class_mean_wait[other]"].tolist() == pytest.approx(other.values.tolist())
    assert (rows["class_abandonment[other]"] == 0).all()


def test_a_split_has_a_row_for_each_scenarios_classes(sbc):
    Path("t.csv").write_text("time,queue,calls\n8:00,a,50\n9:00,a,60\n8:00,b,7\n9:00,b,8\n")
    flags = f"solve t.csv --split queue --servers 4 --service-time 3min --patience 1min {CLASSES}"
    out, _ = sbc(f"{flags} --replications 20 --extra-servers 1")
    assert re.search(r"^Class +urgent +other", out, re.MULTILINE)
    assert len(re.findall(r"^b ", out, re.MULTILINE)) == 2


def test_a_split_may_have_the_name_of_the_classes_dimension(sbc):
    Path("t.csv").write_text("time,customer_class,calls\n8:00,a,5\n9:00,a,6\n8:00,b,7\n9:00,b,8\n")
    out, _ = sbc("solve t.csv --split customer_class --servers 2 --service-time 3min")
    assert re.search(r"^b +15.0", out, re.MULTILINE) and re.search(r"arrivals +26.0", out)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--class share=1", "has no name"),
        ("--class urgent", "urgent share=0.2"),
        ("--class 'a share=0.5' --class 'a share=0.5'", "twice"),
        ("--class 'a share=1 colour=3'", '"colour" is not known'),
        ("--class 'a share=0.5'", "add up to 0.5"),
        (f"{CLASSES} --method sbc", 'Use the method "simulation"'),
    ],
)
def test_bad_classes_get_one_message(sbc, flags, words):
    out, err = sbc(f"{PLAIN} {flags}", status=2)
    assert not out and words in err and len(err.splitlines()) == 1


def test_a_size_refusal_names_only_a_method_that_takes_the_scenario(sbc):
    large = "solve --interval 1h --arrivals 1e9,1e9,1e9 --servers 1e6 --service-time 3"
    large += " --method simulation"
    assert '"sbc"' in sbc(large, status=2)[1]
    assert '"sbc"' not in sbc(f"{large} {CLASSES}", status=2)[1]
