"""`sbc status`: how far a store has come."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from flows.cli.study_flags import DEFAULT_STORE
from flows.display.terminal import show
from pipeline.text import counted

if TYPE_CHECKING:
    from pipeline.store.status import Fault, Status

_MOST_FAULTS_SHOWN = 20


def status(
    store: str = DEFAULT_STORE,
    /,
    *,
    verify: bool = False,
    as_json: Annotated[bool, Parameter(name="--json")] = False,
) -> int:
    """Show a store's progress and failures. Exits with 1 if blocks failed or are damaged.

    Parameters
    ----------
    store
        A folder, or s3://bucket/key.
    verify
        Read every finished block, to find chunks that are missing or damaged.
    as_json
        Print JSON.
    """
    from pipeline.store.status import read_status

    found = read_status(store, verify=verify)
    show(json.dumps(asdict(found), indent=2) if as_json else "\n".join(_describe(found, verify)))
    return 1 if found.failures or found.damaged else 0


def _describe(found: "Status", verified: bool) -> list[str]:
    lines = [
        f"{found.name}: {found.state}",
        f"{found.scenarios_done:,} of {counted(found.scenarios, 'scenario')} done, "
        f"in {found.blocks_done:,} of {counted(found.blocks, 'block')}.",
        f"Started {found.started}" + (f", finished {found.finished}." if found.finished else "."),
        *_faults("Failed", found.failures),
        *_faults("Damaged", found.damaged),
    ]
    if verified and not found.damaged:
        lines.append("Every finished block is intact.")
    if found.state != "finished":
        lines.append("Unless a run is still going, the same `sbc run` again does what is left.")
    return lines


def _faults(heading: str, faults: "tuple[Fault, ...]") -> list[str]:
    lines = [f"  {fault.labels}: {fault.error}" for fault in faults[:_MOST_FAULTS_SHOWN]]
    if len(faults) > _MOST_FAULTS_SHOWN:
        lines.append(f"  and {len(faults) - _MOST_FAULTS_SHOWN:,} more, which --json lists")
    return [f"{heading}:", *lines] if faults else []
