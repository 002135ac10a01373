"""Turning a flow's parameters, or a command's, into what a run needs."""

import re
from pathlib import Path

from pipeline.cluster.placement import Placement
from pipeline.errors import StudyError

_SECRET_IN_URL = re.compile(r"://[^/]*@|://.*\?")


def refuse_credentials(**parameters: object) -> None:
    """Prefect keeps parameters in its database and shows them to everyone who can see a run."""
    for name, value in parameters.items():
        if _SECRET_IN_URL.search(str(value)):
            raise StudyError(
                f"{name}: this address has a user name, password or query in it, which would be "
                "recorded. Leave it out, and give credentials in the environment "
                "(AWS_ACCESS_KEY_ID, or Dask's TLS settings)."
            )


def placement_of(
    workers: int | None, scheduler: str | None, cluster: str | Path | None, wait: str | float | None
) -> Placement:
    seconds = None
    if wait is not None:
        from sbc_engine.internal import to_seconds

        seconds = to_seconds(wait, "wait")
    return Placement(workers, scheduler, None if cluster is None else Path(cluster), seconds)
