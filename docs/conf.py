"""Sphinx's settings for `make docs`.

The pages are plain Markdown that also reads well in the repository, so whatever only Sphinx
understands is added here, as each page is read.
"""

import importlib
import re
import shutil
from pathlib import Path
from typing import Any

SECTIONS = {
    "Tutorial": ["tutorial"],
    "How-to": [
        "how-to",
        "tables",
        "staffing",
        "calibration",
        "analysis",
        "explorer",
        "workbooks",
        "deploying",
        "../deploy/README",
    ],
    "Reference": ["glossary", "commands", "study-file", "python", "api", "store"],
    "Background": [
        "methods",
        "simulation",
        "accuracy",
        "performance",
        "architecture",
        "contributing",
    ],
}

project = html_title = "sbc-pipeline"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "deploy/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = html_copy_source = False


def setup(app: Any) -> None:
    app.connect("source-read", _extend)
    app.connect("build-finished", _add_index)


def _extend(app: Any, page: str, source: list[str]) -> None:
    titled = r'^```(\w+) title="([^"]+)"$'
    source[0] = re.sub(titled, r"```{code-block} \1\n:caption: \2\n", source[0], flags=re.M)
    source[0] = re.sub(r"^(```(?:{code-block} )?)csv$", r"\1text", source[0], flags=re.M)
    if page == root_doc:
        for caption, pages in SECTIONS.items():
            entries = "".join(f"docs/{name}\n" for name in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    elif page == "docs/api":
        source[0] += _reference()


def _reference() -> str:
    text = ""
    for package in map(importlib.import_module, ("sbc_engine", "pipeline", "flows")):
        text += f"\n## `{package.__name__}`\n"
        for name in package.__all__:
            kind = "class" if isinstance(getattr(package, name), type) else "function"
            members = "\n   :members:" * (kind == "class")
            text += _directive(f"auto{kind}:: {package.__name__}.{name}{members}")
    accessor = "autoclass:: pipeline.results.accessor.Accessor()\n   :members:"
    return f"{text}\n## `Dataset.sbc`\n{_directive(accessor)}"


def _directive(text: str) -> str:
    return f"\n```{{eval-rst}}\n.. {text}\n```\n"


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))
