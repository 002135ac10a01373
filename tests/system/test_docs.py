"""Runs the examples in the manual. Each page starts in an empty folder and runs top to bottom.

A block's fence says what happens to it:

- `python` runs, in one interpreter for the page. With `>>>` lines it is a doctest.
- `console` runs each `$` command, which must succeed and print the lines below it, in that order.
  `...` stands for anything.
- `title="NAME"`, after any language, writes the block to that file.
- `toml` must parse. Other blocks, such as `sh` and `py`, don't run.
"""

import doctest
import os
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\S*)([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_page(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for fence in FENCE.finditer(text):
        language, body = fence[2], dedent(fence[4])
        line = text.count("\n", 0, fence.start()) + 1
        if language == "toml":
            tomllib.loads(body)
        if title := re.search(r'title="([^"]+)"', fence[3]):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(body, "utf-8")
        elif language == "console":
            run_commands(body, f"{page.name}:{line}")
        elif language == "python" and re.search(r"^>>> ", body, re.MULTILINE):
            test = doctest.DocTestParser().get_doctest(body, {}, page.name, page.name, line)
            test.globs = names
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert not runner.run(test, clear_globs=False).failed, f"{page.name}:{line}"
        elif language == "python":
            exec(compile("\n" * line + body, page.name, "exec"), names)


def run_commands(block, place):
    before, *entries = re.split(r"^\$ ", block, flags=re.MULTILINE)
    assert entries and not before.strip(), f"{place}: a console block begins with `$ `"
    for entry in entries:
        command, shown = re.split(r"(?<!\\)\n", entry, maxsplit=1)
        done = subprocess.run(
            ["bash", "-c", command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        assert done.returncode == 0, f"{place}: `{command}` failed:\n{done.stdout}"
        rest = " ".join(done.stdout.split())
        for line in shown.splitlines():
            pattern = ".*?".join(map(re.escape, " ".join(line.split()).split("...")))
            found = re.search(pattern, rest)
            assert found, f"{place}: `{command}` did not print {line!r}, but:\n{done.stdout}"
            rest = rest[found.end() :]


def run_apart(page, folder):
    """In a process of its own, as a reader's would be, which meets nobody's Prefect server."""
    environment = {name: value for name, value in os.environ.items() if "PREFECT_API" not in name}
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PREFECT_HOME": str(folder / ".prefect"),
    }
    return subprocess.run(
        [sys.executable, "-P", __file__, page],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory):
    """The selected pages, two at a time, since most of a page's time is one process starting."""
    tests = [item for item in request.session.items if "runs" in item.fixturenames]
    pages = [test.callspec.params["page"] for test in tests if test.module is request.module]
    with ThreadPoolExecutor(2) as pool:
        yield {p: pool.submit(run_apart, p, tmp_path_factory.mktemp(p.stem)) for p in pages}
        pool.shutdown(cancel_futures=True)


@each_page
def test_the_examples_run(page, runs):
    done = runs[page].result()
    assert done.returncode == 0, done.stdout


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), f"{page.name} links to {target}"
        if anchor and file.suffix == ".md":
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", file.read_text("utf-8")), re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


@pytest.mark.parametrize(
    ("language", "right", "wrong"),
    [
        ("python", "x = 1", "x = 1 / 0"),
        ("python", ">>> 1 + 1\n2", ">>> 1 + 1\n3"),
        ("console", "$ true", "$ false"),
        ("console", "$ echo a b \\\n c\na ...\nc", "$ echo a b c\nc\na"),
        ("toml", "a = 1", "a = "),
    ],
)
def test_a_wrong_example_is_caught(tmp_path, language, right, wrong):
    page = tmp_path / "page.md"
    for body in (right, wrong):
        page.write_text(f"Text\n\n```{language}\n{body}\n```\n")
        assert (run_apart(page, tmp_path).returncode == 0) == (body == right)


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
