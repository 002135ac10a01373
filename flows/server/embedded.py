"""A Prefect server for the length of one run, for those who have none.

Prefect can start one itself, but that one gives up on a first start after 20 s, outlives a driver
that is killed, lets any local user in, and makes the driver import the whole server too.
"""

import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_KEY,
    PREFECT_API_URL,
    PREFECT_UI_URL,
    get_current_settings,
    temporary_settings,
)

from pipeline.errors import RunError


@contextmanager
def embedded_prefect() -> Iterator[None]:
    """Point Prefect at a private loopback server, which keeps runs in Prefect's usual database."""
    password = f"sbc:{secrets.token_urlsafe()}"
    environment = (
        os.environ
        | get_current_settings().to_environment_variables(exclude_unset=True)
        | {"PREFECT_SERVER_API_AUTH_STRING": password, "PREFECT_API_AUTH_STRING": password}
    )
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.server.embedded_process"],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,  # It has to outlive Ctrl-C to record how the run ended.
        ) as server,
    ):
        assert server.stdin is not None and server.stdout is not None
        try:
            if not (url := server.stdout.readline().strip()):
                log.seek(0)
                reasons = [line for line in log.read().splitlines() if "Error" in line]
                raise RunError(
                    f"Prefect's embedded server didn't start: {(reasons or ['it was stopped'])[-1]}"
                    "\nSet PREFECT_HOME to a new folder that you can write to, or run with "
                    "--no-prefect. Finished blocks are kept."
                )
            settings: dict[Any, str] = {
                PREFECT_API_URL: url,
                PREFECT_API_AUTH_STRING: password,
                PREFECT_UI_URL: "http://127.0.0.1:4200",  # Where `prefect server start` shows it.
            }
            with temporary_settings(settings, restore_defaults={PREFECT_API_KEY}), _no_proxy():
                try:
                    yield
                finally:
                    APILogWorker.drain_all(timeout=5)
                    EventsWorker.drain_all(timeout=5)
        finally:
            server.stdin.close()
            try:
                server.wait(timeout=10)
            except subprocess.TimeoutExpired:
                server.kill()


@contextmanager
def _no_proxy() -> Iterator[None]:
    """An office's HTTP proxy can't reach this machine's loopback."""
    before = os.environ.get("no_proxy")
    listed = before or os.environ.get("NO_PROXY")
    if listed != "*":
        os.environ["no_proxy"] = f"{listed},127.0.0.1" if listed else "127.0.0.1"
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("no_proxy", None)
        else:
            os.environ["no_proxy"] = before
