"""The manual's references say what the code says."""

import json
from pathlib import Path

import pytest

import flows
import pipeline
import sbc_engine
from pipeline.study.sweep import KEYS
from sbc_engine.internal import FIELDS, MEASURES, METHODS, STAFFING_METHODS, VALIDATORS

ROOT = Path(__file__).parents[3]
COMMANDS = [path.stem for path in (ROOT / "flows/cli/commands").glob("[a-z]*.py")]


def field_row(field):
    values = ", ".join(f'`"{choice}"`' for choice in field.choices)
    default = "" if field.required or field.default is None else f"`{json.dumps(field.default)}` "
    meaning = f"{field.meaning}: {values}" if values else field.meaning
    return f"| `{field.name}` | {meaning} | {default}| {'yes ' * field.swept}|"


def choice_of(names):
    *others, last = (f'`"{name}"`' for name in names)
    return f"{', '.join(others)} or {last}"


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
        ("study-file", [field_row(field) for field in FIELDS.values()]),
        ("study-file", [choice_of(STAFFING_METHODS), choice_of([*VALIDATORS, "none"])]),
        ("commands", [f"[`sbc {name}" for name in COMMANDS]),
    ],
)
def test_pages_list_everything(page, phrases):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert phrases and [phrase for phrase in phrases if phrase not in text] == []
