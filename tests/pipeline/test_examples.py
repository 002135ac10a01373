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
