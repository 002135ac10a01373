"""What a run shows in Prefect's UI: a progress bar and a summary."""

import re
import time
from contextlib import suppress
from typing import cast
from uuid import UUID

import httpx
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from flows.display.wording import (
    amount,
    describe_mean,
    describe_progress,
    describe_validation,
    describe_worst,
)
from pipeline.run.stages import Progress
from pipeline.run.summary import Summary
from pipeline.text import counted

_SECONDS_BETWEEN_UPDATES = 5


class ProgressArtifact:
    def __init__(self, study_name: str) -> None:
        key = _key(study_name, "progress")
        self._id = cast(UUID, create_progress_artifact(0.0, key, "Starting"))
        self._due = 0.0

    def update_if_due(self, progress: Progress) -> None:
        if time.monotonic() >= self._due:
            self.update(progress)

    def update(self, progress: Progress) -> None:
        percent = round(100 * progress.scenarios_done / progress.scenarios, 1)
        with suppress(httpx.HTTPError):  # A failed update must not stop the run.
            update_progress_artifact(self._id, percent, describe_progress(progress))
        self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES


def publish_summary(summary: Summary) -> None:
    create_markdown_artifact(
        summary_markdown(summary), _key(summary.name, "summary"), "Results and validation"
    )


def summary_markdown(summary: Summary) -> str:
    lines = [
        f"# {_text(summary.name)}",
        f"{counted(summary.scenarios, 'scenario')}, {describe_validation(summary)}.",
        f"Store: {_text(summary.store)}",
        *(f"**Past the limit.** {_text(breach)}" for breach in summary.breaches),
    ]
    if summary.deviations:
        table = ["| method | measure | mean | worst | limit | worst at |", "|---" * 6 + "|"]
        for deviation in summary.deviations:
            cells = (
                deviation.method,
                deviation.measure,
                describe_mean(deviation),
                amount(deviation.worst, deviation.measure),
                "" if deviation.limit is None else amount(deviation.limit, deviation.measure),
                describe_worst(deviation),
            )
            table.append(f"| {' | '.join(map(_text, cells))} |")
        lines += [f"## Distance from {summary.validator}", "\n".join(table)]
    return "\n\n".join(lines)


def _text(text: str) -> str:
    """Markdown and HTML both show a character reference as the character, whatever it is."""
    return re.sub(r"[\\`*\[\]<>|&~#!:@\n\r]|\b_|_\b", lambda match: f"&#{ord(match[0])};", text)


def _key(study_name: str, kind: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", f"{study_name[:80]}-{kind}".lower()).strip("-")
