"""Reading a study's `[table]`, with a split that a store can take as a dimension."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pipeline.study import sweep
from pipeline.study.carrying import carried_table
from pipeline.study.ensembles import Ensemble, read_ensemble
from pipeline.study.scenarios import ROW
from pipeline.study.sections import has_rule
from pipeline.tables.spec import Column, TableSpec
from pipeline.tables.table import Table
from sbc_engine.internal import CLASS_DIM, FIELDS, MEASURES


@dataclasses.dataclass(frozen=True)
class TableSource:
    spec: TableSpec
    folder: Path
    given: Mapping[str, Any]  # The fields that need no column
    draw_column: str | None  # The column that tells the user's own forecasts apart

    @classmethod
    def of(
        cls, spec: TableSpec, folder: Path, given: dict[str, Any], swept: Mapping[str, Any]
    ) -> Self:
        # A swept field needs no column, unless a staffing rule wants its base value.
        replaced = {key: None for key in swept if key in FIELDS and not has_rule(given)}
        return cls(spec, folder, replaced | given, swept.get("draw", {}).get("column"))

    @property
    def settings(self) -> dict[str, Any]:
        """`[table]` as a store keeps it."""
        settings = self.spec.model_dump(mode="json", exclude_defaults=True)
        return settings | {"path": _without_credentials(self.spec.path)}

    def read(self) -> tuple[Table, Ensemble | None]:
        """Where the table holds several forecasts, their mean and all of them."""
        ensemble = None
        if self.draw_column:
            ensemble = read_ensemble(self.spec, self.draw_column, self.folder, self.given)
        table = ensemble.mean if ensemble else carried_table(self.spec, self.folder, self.given)
        return _with_usable_split(table, bool(self.given.get("classes") or table.classes)), ensemble

    def with_servers_from(self, column: Column) -> Table:
        given = {key: value for key, value in self.given.items() if key != "servers"}
        spec = self.spec.with_columns(servers=column)
        return dataclasses.replace(self, spec=spec, given=given).read()[0]


def taken_names() -> set[str]:
    """The names in a store that no dimension of the user's can share."""
    return {
        *(ROW, "time", "method", "measure", "arrivals", "servers", "server_hours", "draw_factor"),
        *("deviation", "relative_deviation", "validated", "done", "peak_queue_length"),
        *("inputs", "arrays", "progress", "staffed", "zarr.json", "run"),
        *(form.format(name) for name in MEASURES for form in ("{}", "{}_se", "overall_{}")),
    }


def usable_name(header: str) -> str:
    """A dimension's name is also that of a folder in the store."""
    return re.sub(r'[\x00-\x1f/\\:*?"<>|\[\]]', "_", header).strip("_. ")[:60] or "split"


def _with_usable_split(table: Table, has_classes: bool) -> Table:
    if table.split is None:
        return table
    name = usable_name(table.split)
    if name.lower() in {*taken_names(), *sweep.KEYS, *[CLASS_DIM] * has_classes}:
        name += "_label"
    if name == table.split:
        return table
    notice = f'The column "{table.split}" becomes the dimension "{name}".'
    return dataclasses.replace(table, split=name, notices=(*table.notices, notice))


def _without_credentials(path: str) -> str:
    if "://" not in path:
        return path
    return re.sub(r"(?<=://).*@", "", re.sub(r"[?#].*", "", path))
