"""The manual's references say what the code says."""

from pathlib import Path

import pytest

import flows
import pipeline
import sbc_engine
from pipeline.study.sweep import KEYS
from sbc_engine.methods.table import METHODS
from sbc_engine.model.measures import MEASURES

ROOT = Path(__file__).parents[3]
COMMANDS = [path.stem for path in (ROOT / "flows/cli/commands").glob("[a-z]*.py")]


@pytest.mark.parametrize(
    ("page", "phrases"),
    [
        ("python", [f"| `{m.name}` | {m.units} | {m.description} |" for m in MEASURES.values()]),
        (
            "python",
            [f"`{name}`" for module in (sbc_engine, pipeline, flows) for name in module.__all__],
        ),
        ("methods", [f"`{name}`" for name in METHODS]),
        ("study-file", [f"`{key}" for key in KEYS]),
        ("commands", [f"[`sbc {name}" for name in COMMANDS]),
    ],
)
def test_pages_list_everything(page, phrases):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert phrases and [phrase for phrase in phrases if phrase not in text] == []
