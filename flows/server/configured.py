"""The Prefect server that the user has configured, if any."""

import re

import httpx
from prefect import get_client
from prefect.settings import get_current_settings

from pipeline.errors import RunError


def configured_server() -> str | None:
    """Its URL without any password, fit to be shown."""
    url = get_current_settings().api.url
    return re.sub(r"://[^/]*@", "://", url) if url else None


def check_server() -> None:
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        raise RunError(
            f"The Prefect server at {configured_server()} answered {error.response.status_code}. "
            "Check PREFECT_API_URL, which ends in /api, and PREFECT_API_AUTH_STRING or "
            "PREFECT_API_KEY."
        ) from None
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError):
        raise RunError(
            f"No Prefect server answers at {configured_server()}. Start it with `prefect server "
            "start`, or correct PREFECT_API_URL. `sbc run --no-prefect` needs none."
        ) from None
