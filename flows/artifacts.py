"""What a run shows in Prefect's UI: its name, a progress bar and a summary. None can fail it."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.runtime import flow_run
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from flows.display.wording import (
    amount,
    describe_basis,
    describe_mean,
    describe_progress,
    describe_validation,
    describe_worst,
)
from pipeline.run.stages import Progress
from pipeline.run.summary import Summary
from pipeline.text import counted

_SECONDS_BETWEEN_UPDATES = 10


@contextmanager
def _dispensable(what: str) -> Iterator[None]:
    """Give up at the server's first failure, where Prefect would try for a minute and raise."""
    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
            yield
    except Exception as error:
        get_run_logger().warning("Prefect didn't take %s (%s).", what, type(error).__name__)


def name_run(label: str) -> None:
    """Name the flow run after its study and time, in place of Prefect's random words."""
    with _dispensable("the run's name"):
        name = f"{label} {flow_run.scheduled_start_time.astimezone():%F %H:%M %Z}"
        get_client(sync_client=True).update_flow_run(flow_run.id, name=name)


class ProgressArtifact:
    def __init__(self, study_name: str) -> None:
        self._key = _key(study_name, "progress")
        self._id: UUID | None = None
        self._show(0.0, "Starting")
        self._due = 0.0

    def update_if_due(self, progress: Progress) -> None:
        if time.monotonic() >= self._due:
            self.update(progress)

    def update(self, progress: Progress) -> None:
        percent = round(100 * progress.scenarios_done / progress.scenarios, 1)
        self._show(percent, describe_progress(progress))
        self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES

    def _show(self, percent: float, text: str) -> None:
        with _dispensable("the progress"):
            if self._id is None:
                self._id = cast(UUID, create_progress_artifact(percent, self._key, text))
            else:
                update_progress_artifact(self._id, percent, text)


def publish_summary(summary: Summary) -> None:
    with _dispensable("the summary"):
        create_markdown_artifact(
            summary_markdown(summary), _key(summary.name, "summary"), "Results and validation"
        )


def summary_markdown(summary: Summary) -> str:
    lines = [
        f"# {_text(summary.name)}",
        f"{counted(summary.scenarios, 'scenario')}, {describe_validation(summary)}.",
        _text(describe_basis(summary)),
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
