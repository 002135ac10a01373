"""Outlasting a bad moment of a disk, a network or a server, and telling it from a lasting fault."""

import errno
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

BACK_OFF_SECONDS = (0.25, 0.5, 1.0, 2.0, 4.0)
DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
TRY_LATER = "It was tried several times, and may pass: start the same command again later."

_PASSING_NUMBERS = {
    *(errno.EAGAIN, errno.EBUSY, errno.EIO, errno.ESTALE, errno.ETIMEDOUT),
    *(errno.ECONNREFUSED, errno.ECONNRESET, errno.EHOSTUNREACH, errno.ENETUNREACH),
}
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}


def retried(action: Callable[[], Result]) -> Result:
    """For a run under way: try again after any OSError.

    A full disk gets only one more try, lest every block wait in turn.
    """
    for attempt, seconds in enumerate(BACK_OFF_SECONDS):
        try:
            return action()
        except OSError as error:
            if attempt and error.errno in DISK_FULL:
                raise
        time.sleep(seconds)
    return action()


def retried_if_passing(action: Callable[[], Result]) -> Result:
    """For a first access, where a wrong path or password should be reported at once."""
    for seconds in BACK_OFF_SECONDS:
        try:
            return action()
        except Exception as error:
            if passing_cause(error) is None:
                raise
        time.sleep(seconds)
    return action()


def passing_cause(error: BaseException) -> str | None:
    """What went wrong, if the same request may work later. It never quotes a URL.

    Libraries wrap their errors, and fsspec even calls an HTTP 503 a missing file, so the whole
    chain of causes counts.
    """
    for cause in _chain(error):
        if status := _http_status(cause):
            return f"the server answered {status}" if status in _PASSING_STATUSES else None
        if isinstance(cause, socket.gaierror):
            return "the name server didn't answer" if cause.errno == socket.EAI_AGAIN else None
        if isinstance(cause, TimeoutError):
            return "the request timed out"
        if isinstance(cause, ConnectionError) or _is_cut_off(cause):
            return "the connection failed"
    number = next((x.errno for x in _chain(error) if isinstance(x, OSError) and x.errno), None)
    return os.strerror(number).lower() if number and number in _PASSING_NUMBERS else None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _http_status(error: BaseException) -> int | None:
    """botocore's errors hold it in their response, and aiohttp's by itself."""
    if isinstance(response := getattr(error, "response", None), dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status if isinstance(status := getattr(error, "status", None), int) else None


def _is_cut_off(error: BaseException) -> bool:
    aiohttp = sys.modules.get("aiohttp")  # Its errors can't occur unless it is loaded.
    cut_off = (aiohttp.ServerDisconnectedError, aiohttp.ClientPayloadError) if aiohttp else ()
    return isinstance(error, cut_off)
