import pytest

from pipeline import load_study
from pipeline.examples import write_example


@pytest.mark.parametrize(
    ("name", "count"), [("call-centre", 280), ("emergency-department", 20), ("check-in-hall", 1200)]
)
def test_an_example_loads_with_the_size_that_it_states(tmp_path, name, count):
    path = write_example(name, tmp_path)
    study = load_study(path)
    assert (study.name, study.count) == (name, count)
    assert f"= {count:,} scenarios" in path.read_text("utf-8")
    assert study.settings["target"]


def test_the_examples_show_lines_redials_and_triage(tmp_path):
    calls = load_study(write_example("call-centre", tmp_path / "calls"))
    assert {"blocking", "attempts"} <= set(calls.measures) and calls.validator == "simulation"
    ward = load_study(write_example("emergency-department", tmp_path / "ward"))
    assert list(ward.class_target["class_service_level"]) == ["emergent", "urgent", "minor"]
