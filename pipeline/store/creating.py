"""Creating, resuming or replacing a store, in steps that a kill or a second run can't spoil."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import metadata

from pipeline.errors import StudyError
from pipeline.retrying import DISK_FULL, retried
from pipeline.store.files import Files
from pipeline.store.inputs import stored_table
from pipeline.store.integrity import fixed_faults
from pipeline.store.record import PROGRAM, ROOT, Record, find_record
from pipeline.store.skeleton import skeleton
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan, plan_blocks
from pipeline.study.differences import setting_differences, table_differences

# Raises if a study won't fit. Its last argument is the bytes that replacing a store will free.
DiskCheck = Callable[[Study, BlockPlan, Files, int], None]


def create_or_resume(study: Study, files: Files, overwrite: bool, check_disk: DiskCheck) -> None:
    record = find_record(files)
    if record is None and files.names():
        record = find_record(files)  # Another run may have claimed it just now.
        if record is None:
            raise StudyError(
                f"{files.url} holds something other than a store of this program, so it is never "
                "written to or replaced. Give a new path."
            )
    if record is None or overwrite:
        record = _claim(study, files, record, check_disk)
    _check_same_study(study, files, record)
    if not record.nodes:
        record = _create(study, files, record)
    elif faults := fixed_faults(files, record):
        contents = skeleton(study, record.plan)
        retried(lambda: files.write({key: contents[key] for key in faults if key in contents}))
    if record.settings["target"] != study.settings["target"]:
        retargeted = record.changed(study=json.dumps(study.settings, ensure_ascii=False))
        retried(lambda: files.write({ROOT: retargeted.content()}))


def _claim(study: Study, files: Files, old: Record | None, check_disk: DiskCheck) -> Record:
    plan = plan_blocks(study)
    check_disk(study, plan, files, files.used_bytes() if old else 0)
    if old is None:
        files.create(ROOT, Record.claim(study, plan, []).content())
    else:
        # The claim lists what must go, so that a run killed while deleting can carry on.
        members = {*old.attrs.get("replacing", []), *(path.split("/")[0] for path in old.nodes)}
        claim = {ROOT: Record.claim(study, plan, sorted(members)).content()}
        try:
            files.write(claim)
        except OSError as error:
            if error.errno not in DISK_FULL:
                raise
            files.delete("done")  # Makes room, and leaves the old store plainly unfinished.
            files.write(claim)
    record = find_record(files)
    if record is None:
        raise StudyError(f"{files.url} was taken by another program just now. Give a new path.")
    return record


def _create(study: Study, files: Files, claim: Record) -> Record:
    # The list was read from a file, so delete only names that are really in this folder.
    for name in set(claim.attrs.get("replacing", [])) & set(files.names()):
        retried(lambda: files.delete(name))  # noqa: B023
    contents = skeleton(study, claim.plan)
    root = json.loads(contents.pop(ROOT))
    retried(lambda: files.write(contents))
    latest = find_record(files)
    if latest is None or latest.id != claim.id:
        raise StudyError(f"{files.url} was replaced by another run just now. Give a new path.")
    if latest.nodes:  # A second run of this study was quicker.
        return latest
    created = Record(root).changed(**claim.attrs | {"replacing": None})
    retried(lambda: files.write({ROOT: created.content()}))
    return created


def _check_same_study(study: Study, files: Files, record: Record) -> None:
    remedy = "Give a new path, or replace the store with --overwrite."
    version = record.attrs["package_version"]
    if version != metadata.version(PROGRAM):
        raise StudyError(
            f"{files.url} was begun by {PROGRAM} {version}, and this is "
            f"{metadata.version(PROGRAM)}, whose results may differ. Resume with {version}. "
            f"Or start afresh: {remedy[0].lower()}{remedy[1:]}"
        )
    if record.attrs["fingerprint"] != study.fingerprint:
        found = list(_differences(study, files, record)) or ["the table's values have changed"]
        listed = "; ".join(found[:5]) + (f"; and {len(found) - 5} more" if found[5:] else "")
        if record.settings["sweep"] != study.settings["sweep"] or record.plan.sizes != study.sizes:
            remedy += f" To keep what the two share, give a new --out with --reuse {files.url}."
        raise StudyError(f"{files.url} holds a different study: {listed}. {remedy}")


def _differences(study: Study, files: Files, record: Record) -> Iterator[str]:
    yield from setting_differences(record.settings, study.settings)
    if study.table and record.nodes:
        with suppress(StudyError):  # A damaged table can't be compared.
            if old := stored_table(files, record):
                yield from table_differences(old, study.table)
