"""The registries of fields, measures and methods govern the checks and the manual's tables."""

import ast
import dataclasses
import inspect
import re
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import sbc_engine
from sbc_engine import CustomerClass, Scenario, ScenarioError, solve
from sbc_engine.methods.table import METHODS
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.measures import MEASURES, Measure

DOCS = Path(__file__).parents[2] / "docs"
DAY = Scenario(interval="15min", arrivals=[20, 25], servers=[8, 9], service_time="3min")
OTHER_VALUES = {
    "service_cv": 0.5,
    "service_distribution": "lognormal",
    "patience": 90,
    "answer_within": 5,
    "end_of_shift": "exhaustive",
    "when_closed": "wait",
    "initial_in_system": 4,
    "initial_waiting": 0,
    "start": "8:00",
    "availability": 0.9,
    "concurrency": 2,
    "waiting_room": 3,
    "redial": 0.5,
    "redial_after": "5min",
    "abandons": "ignored",
    "classes": {"urgent": CustomerClass(0.3), "other": CustomerClass(0.7)},
}


def rows_of(page, first_heading):
    """The cells of a Markdown table, headings first."""
    table = re.search(rf"^\| {first_heading} \|.*?(?=\n\n)", (DOCS / page).read_text(), re.M | re.S)
    headings, _, *rows = (line[2:-2].split(" | ") for line in table[0].splitlines())
    return [headings, *rows]


def test_a_scenario_has_the_registrys_fields_and_defaults():
    defaults = {name: field.default for name, field in FIELDS.items()}
    assert {field.name: field.default for field in dataclasses.fields(Scenario)} == defaults
    assert {
        name: dataclasses.MISSING if given.default is given.empty else given.default
        for name, given in inspect.signature(Scenario).parameters.items()
    } == defaults


@pytest.mark.parametrize("method", METHODS)
def test_a_method_refuses_every_field_that_its_row_leaves_out(method, monkeypatch):
    optional = {name for name, field in FIELDS.items() if not field.required}
    assert OTHER_VALUES.keys() == optional - {"servers"}
    bare = replace(METHODS[method], models=frozenset({"servers"}), indifferent_to=frozenset())
    monkeypatch.setitem(METHODS, method, bare)
    for name, value in OTHER_VALUES.items():
        with pytest.raises(ScenarioError, match=f'^{name}: "{method}" '):
            needed = {"redial_after": 60} if name == "redial" else {}
            solve(replace(DAY, **{name: value}, **needed), method)


def test_one_member_of_a_batch_is_enough_for_a_refusal():
    batch = replace(DAY, initial_in_system=xr.DataArray([0, 0, 7], dims="present"))
    with pytest.raises(ScenarioError, match="can't take 7"):
        solve(batch, "sipp")


@pytest.mark.parametrize("method", [name for name, row in METHODS.items() if row.indifferent_to])
def test_an_indifferent_method_gives_the_same_figures(method):
    falling = replace(DAY, servers=[9, 8])
    for name in METHODS[method].indifferent_to:
        changed = replace(falling, **{name: OTHER_VALUES[name]})
        xr.testing.assert_equal(solve(changed, method), solve(falling, method))


@pytest.mark.parametrize("method", METHODS)
def test_a_new_measure_moves_no_other_and_is_refused_until_computed(method, request):
    before, released = solve(DAY, method, replications=20), dict(MEASURES)

    def register(measures):
        MEASURES.clear()
        MEASURES.update(measures)

    request.addfinalizer(lambda: register(released))
    register({"balking": Measure("balking", "1", "", "")} | released)
    xr.testing.assert_identical(solve(DAY, method, replications=20), before)
    with pytest.raises(ScenarioError, match="doesn't give balking"):
        solve(DAY, method, measures=["balking"])


def test_the_manual_lists_the_fields():
    listed = [row[:2] for row in rows_of("python.md", "field")[1:]]
    assert listed == [[f"`{name}`", field.meaning] for name, field in FIELDS.items()]


def test_the_manual_lists_the_measures():
    expected = [[f"`{name}`", row.units, row.description] for name, row in MEASURES.items()]
    assert rows_of("python.md", "variable")[1:] == expected


def test_the_manual_says_what_each_method_refuses():
    headings, *rows = rows_of("methods.md", r"method \| overload")
    listed = {name: row for row in rows for name in re.findall(r"`(\w+)`", row[0])}
    assert listed.keys() == METHODS.keys()
    for name, method in METHODS.items():
        cells = {
            heading.strip("`"): cell for heading, cell in zip(headings, listed[name], strict=True)
        }
        assert (cells["period"] != "none") == method.takes_period, name
        for field in cells.keys() & FIELDS.keys():
            assert (cells[field] == "refused") == (not method.knows(field)), (name, field)
            assert (cells[field] == "alike") == (field in method.indifferent_to), (name, field)


def test_no_kernel_takes_more_than_ten_arguments():
    counts = {
        f"{path.name}:{node.name}": len(node.args.args)
        for path in Path(sbc_engine.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef) and node.decorator_list
    }
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 10] == []
