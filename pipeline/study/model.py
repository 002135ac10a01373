"""`Study`: what a user holds, with its scenarios by label."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study import description, sweep
from pipeline.study.labels import Label, position
from pipeline.study.scenarios import Scenarios
from pipeline.study.schema import check_keys
from sbc_engine import Scenario

Labels = Label | Sequence[Label] | xr.DataArray


@dataclass(frozen=True, eq=False, repr=False)
class Study(Scenarios):
    """What `load_study` and `build_study` return, and what a store keeps."""

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {self.count:,} scenarios {self.sizes}>"

    @cached_property
    def fingerprint(self) -> str:
        """The table counts by its values, not its name. `[target]` changes no result."""
        table = self.table.fingerprint if self.table else None
        settings = self.settings | {"table": table, "target": None}
        return hashlib.sha256(json.dumps(settings).encode()).hexdigest()

    @property
    def notices(self) -> list[str]:
        """What a user should know about the inputs, though they can be used."""
        return description.notices(self)

    def describe(self) -> list[str]:
        """The lines that `sbc check` shows."""
        return list(description.lines(self))

    def scenario(self, /, **labels: Labels) -> Scenario:
        """The scenario at these labels. A dimension left out, or given a list, makes a batch.

        With `carry_over` it is the whole run of days, since a day alone would start empty.
        """
        if not self.carries:
            return self.inputs(**labels)
        if labels.get(str(self.split)) is not None:
            self.inputs(**labels)  # Refuses a day that the study lacks.
            warnings.warn(
                f'"{self.name}" carries each day into the next, so this scenario is the whole run '
                "of days. Solve it, and select the day along `time`.",
                stacklevel=2,
            )
        others = {dim: label for dim, label in labels.items() if dim != self.split}
        return self.timeline.joined(self.inputs(**others))

    def inputs(self, /, **labels: Labels) -> Scenario:
        """As `scenario`, but to look at: a carried day comes without what the day before left."""
        if self.provisional:
            raise StudyError(
                f'The servers of "{self.name}" are found when it runs. Run it, and take its '
                "scenarios from the store."
            )
        check_keys(labels, self.sizes, f'The dimensions of "{self.name}"')
        index: dict[str, Any] = {}
        coords = {}
        for dim, known in self.labels.items():
            wanted: Any = labels.get(dim)
            wanted = wanted.values[()] if isinstance(wanted, xr.DataArray) else wanted
            if wanted is not None and np.ndim(wanted) == 0:
                index[dim] = position(dim, known, wanted)
                continue
            if dim in sweep.UNBATCHED and dim in self.swept:
                raise StudyError(
                    f"{dim}: a scenario follows one rule. "
                    f"Choose one of {', '.join(known)} by its label."
                )
            rows = (
                range(len(known)) if wanted is None else [position(dim, known, x) for x in wanted]
            )
            index[dim] = xr.Variable(dim, np.array(rows, np.int64))
            coords[dim] = known[index[dim].values]
        return self.at(index, coords)
