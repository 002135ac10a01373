"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import rich.progress
from rich.console import Console

from flows.display.terminal import plain, say
from flows.display.wording import describe_progress
from pipeline.run.driver import Display

if TYPE_CHECKING:
    from pipeline.run.stages import Progress

_SECONDS_BETWEEN_LINES = 10
_SLOW_SECONDS = 3


class ProgressDisplay(Display):
    """Safe to use from several threads."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bar: rich.progress.Progress | None = None
        self._lock = threading.Lock()
        self._last_line = ""
        self._last_line_at = -float("inf")

    def say(self, notice: str) -> None:
        with self._lock:
            if self._bar is None:
                say(notice)
            else:
                self._console.print(plain(notice), soft_wrap=True)

    @contextmanager
    def if_slow(self, notice: str) -> Iterator[None]:
        """Say what is happening, but only if it takes long enough to wonder."""
        timer = threading.Timer(_SLOW_SECONDS, self.say, [notice])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def update(self, progress: "Progress") -> None:
        line = describe_progress(progress)
        with self._lock:
            if sys.stderr.isatty() and not self._console.is_dumb_terminal:
                self._draw(line, progress)
                return
            complete = progress.phase == "solving" and progress.blocks_done == progress.blocks
            due = time.monotonic() > self._last_line_at + _SECONDS_BETWEEN_LINES
            if line != self._last_line and (complete or due):
                say(line)
                self._last_line, self._last_line_at = line, time.monotonic()

    def close(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.stop()
                self._bar = None

    def _draw(self, line: str, progress: "Progress") -> None:
        if self._bar is None:
            self._bar = rich.progress.Progress(
                rich.progress.BarColumn(bar_width=20),
                rich.progress.TextColumn("{task.description}", markup=False),
                console=self._console,
                refresh_per_second=4,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(line, total=progress.scenarios)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=line, completed=progress.scenarios_done)
