"""The store's root `zarr.json`: whose it is, which study it holds, and how far it has come.

It is written first, as a claim; again with the consolidated metadata once the arrays exist; and
a last time with `finished`. Each write is atomic, so a kill leaves one of the three.
"""

import itertools
import json
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from typing import Any, Self

from pipeline.errors import StudyError
from pipeline.store import chunks
from pipeline.store.files import Files, accessed
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from sbc_engine.internal import engine_digest

FORMAT_VERSION = 1
PROGRAM = "sbc-pipeline"
ROOT = "zarr.json"

_ATTRIBUTES = {"name", "study", "fingerprint", "package_version", "store_id", "blocks", "started"}


@dataclass(frozen=True)
class Record:
    document: dict[str, Any]

    @classmethod
    def claim(cls, study: Study, plan: BlockPlan, replacing: list[str]) -> Self:
        attrs: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "created_by": PROGRAM,
            "package_version": metadata.version(PROGRAM),
            "engine": engine_digest(),
            "name": study.name,
            "study": json.dumps(study.settings, ensure_ascii=False),
            "fingerprint": study.fingerprint,
            "store_id": uuid.uuid4().hex,
            "blocks": json.dumps({"sizes": plan.sizes, "edges": plan.edges}),
            "started": now(),
            "replacing": replacing,
        }
        if zone := study.time.attrs.get("timezone") or (study.table and study.table.zone):
            attrs["time_zone"] = zone
        return cls({"zarr_format": 3, "node_type": "group", "attributes": attrs})

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self.document["attributes"])

    @property
    def id(self) -> str:
        """New with every creation, so that a run notices when its store has been replaced."""
        return str(self.attrs["store_id"])

    @cached_property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.attrs["study"]))

    @cached_property
    def plan(self) -> BlockPlan:
        return BlockPlan(**json.loads(self.attrs["blocks"]))

    @cached_property
    def nodes(self) -> dict[str, Any]:
        """The metadata of every array and group, by path; empty until they all exist."""
        return dict((self.document.get("consolidated_metadata") or {}).get("metadata", {}))

    def chunk_shape(self, path: str) -> list[int]:
        return list(self.nodes[path]["chunk_grid"]["configuration"]["chunk_shape"])

    def chunk_keys(self, path: str) -> list[str]:
        """All of an array's, in C order; none if the store has no such array."""
        if path not in self.nodes:
            return []
        sides = zip(self.nodes[path]["shape"], self.chunk_shape(path), strict=True)
        grid = [range(-(-size // edge)) for size, edge in sides]
        return [chunks.key(path, position) for position in itertools.product(*grid)]

    @property
    def finished(self) -> str | None:
        return self.attrs.get("finished")

    @property
    def is_copy(self) -> bool:
        """`to_zarr` copies the attributes, but none of the groups."""
        if self.nodes:
            return "progress" not in self.nodes
        return "store" in self.attrs or self.finished is not None

    def changed(self, **attrs: Any) -> Self:
        """With these attributes set, or removed where they are None."""
        kept = {name: value for name, value in (self.attrs | attrs).items() if value is not None}
        return type(self)(self.document | {"attributes": kept})

    def content(self) -> bytes:
        return json.dumps(self.document, indent=1).encode()


def find_record(files: Files) -> Record | None:
    """None where there is no store of ours."""
    record = _root_record(files)
    return None if record is None or record.is_copy else record


def is_saved_selection(files: Files) -> bool:
    record = _root_record(files)
    return record is not None and record.is_copy


def _root_record(files: Files) -> Record | None:
    try:
        document = json.loads(files.read([ROOT])[0] or b"")
        attrs = document["attributes"]
        if attrs["created_by"] != PROGRAM:
            return None
    except (ValueError, TypeError, KeyError):
        return None
    if attrs.get("format_version") != FORMAT_VERSION:
        raise StudyError(
            f"{files.url} has store format {attrs.get('format_version')}, written by {PROGRAM} "
            f"{attrs.get('package_version')}, and this version reads format {FORMAT_VERSION}. "
            f"Upgrade {PROGRAM}."
        )
    return Record(document) if attrs.keys() >= _ATTRIBUTES else None


def read_record(files: Files) -> Record:
    record = accessed(files, lambda: find_record(files))
    if record is None and accessed(files, lambda: is_saved_selection(files)):
        raise StudyError(
            f"{files.url} is a saved selection, without the study's inputs. "
            "`pipeline.open_results` opens it; here, give the path that was passed to "
            "`sbc run --out`."
        )
    if record is None:
        raise StudyError(
            f"{files.url} is not a store of results. Give the path that was passed to "
            "`sbc run --out`."
        )
    return record


def read_created_record(files: Files) -> Record:
    record = read_record(files)
    if not record.nodes:
        raise StudyError(
            f"{files.url} is unfinished: it is still being created. Wait, or if its run has "
            "stopped, start the same run again."
        )
    return record


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
