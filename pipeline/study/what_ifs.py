"""`[sweep.what_if]`: named lists of changes, each in a window of time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study.leaves import SERVICE_TIMES, leaves
from pipeline.study.schema import as_json
from sbc_engine import Scenario
from sbc_engine.internal import Change, read_change, shown

_EXAMPLE = '[{ from = "10:00", to = "14:00", extra_servers = -3 }]'


def resolve(given: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Checked, and as JSON."""
    resolved = {}
    for name, changes in given.items():
        changes = [changes] if isinstance(changes, dict) and changes else changes
        if not (isinstance(changes, list) and all(isinstance(one, dict) for one in changes)):
            raise StudyError(
                f'[sweep.what_if] "{name}": {shown(changes)} can\'t be used. Give a list of '
                f"changes, like {_EXAMPLE}, or [] for none."
            )
        resolved[name] = as_json(changes)
    read(resolved)
    return resolved


def read(resolved: Mapping[str, Any]) -> dict[str, list[Change]]:
    return {
        name: [
            read_change(one, f'[sweep.what_if] "{name}"' + f", change {at}" * (len(changes) > 1))
            for at, one in enumerate(changes, 1)
        ]
        for name, changes in resolved.items()
    }


def reach(what_ifs: Mapping[str, Sequence[Change]], name: str) -> tuple[bool, bool]:
    """Whether they move `arrivals` or `servers`, and whether by how much depends on the other."""
    adding, effects = {
        "arrivals": ("extra_arrivals", {"arrival_scale", "extra_arrivals"}),
        "servers": ("servers", {"servers", "extra_servers"}),
    }[name]
    changes = [change for changes in what_ifs.values() for change in changes]
    # A window without an end leaves closed intervals closed, and both fields say which those are.
    return (
        any(effects & change.effects.keys() for change in changes),
        any(adding in change.effects and change.window.is_open_ended for change in changes),
    )


def stacked(choice: xr.Variable, changed: Callable[[int], Scenario]) -> dict[str, Any]:
    """The leaves of a batch in which each scenario follows the what-if that `choice` gives it."""
    first, *others = np.unique(choice.values).tolist()
    flat = leaves(changed(first))
    moved = [key for key in ("arrivals", "servers", *SERVICE_TIMES) if flat.get(key) is not None]
    for at in others or [first]:
        own = leaves(changed(at))
        flat |= {key: xr.where(choice == at, own[key], flat[key]) for key in moved}
    return flat
