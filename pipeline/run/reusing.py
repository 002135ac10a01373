"""`--reuse`: finding which of a study's scenarios an earlier store has solved."""

from dataclasses import dataclass
from importlib import metadata
from typing import Self

import numpy as np

from pipeline.errors import StudyError
from pipeline.store.copying import obstacle
from pipeline.store.files import Files, Location, accessed, files_at
from pipeline.store.inputs import staffing_chunk, staffing_plan, staffing_rows, stored_study
from pipeline.store.integrity import done_blocks
from pipeline.store.record import PROGRAM, Record, read_created_record
from pipeline.study import Study
from pipeline.study.identity import Digests, forecast_digests, scenario_digests
from sbc_engine.internal import Integers, engine_digest

MOST_COMPARED = 50_000_000  # The driver holds a digest of each.


@dataclass(frozen=True)
class Source:
    """The earlier store, which is only ever read."""

    files: Files
    record: Record
    study: Study

    @classmethod
    def at(cls, reuse: Location, study: Study, store: Location) -> Self:
        try:
            files, new = files_at(reuse), files_at(store)
            if files.holds(new) or new.holds(files):
                raise StudyError(
                    f"{files.url} is where this run writes, and the old store must stay as it "
                    "is. Give --out a path of its own; to resume a store, leave out --reuse."
                )
            record = read_created_record(files)
            old = accessed(files, lambda: stored_study(files, record))
        except StudyError as error:
            raise StudyError(f"reuse: {error}") from None
        if (count := max(study.count, old.count)) > MOST_COMPARED:
            raise StudyError(
                f"reuse: {count:,} scenarios are more than the {MOST_COMPARED:,} that can be "
                "compared. Run the new values as a study of their own."
            )
        return cls(files, record, old)

    @property
    def is_current(self) -> bool:
        made_by = (self.record.attrs["package_version"], self.record.attrs.get("engine"))
        return made_by == (metadata.version(PROGRAM), engine_digest())

    def notices(self, study: Study) -> list[str]:
        """What won't be reused, and why."""
        url, old = self.files.url, self.study
        if not self.is_current:
            return [f"{url} is from another version of the engine, so nothing of it is reused."]
        notices = [
            f"No results of {method} are reused from {url}: {reason}."
            for method in study.methods
            if (reason := obstacle(study, old, method))
        ]
        if study.validated_count and old.validated_count < old.count != study.count:
            notices.append(
                "The sample for validation depends on the whole sweep, so its members are "
                f"solved again unless {url} validated them too."
            )
        return notices

    def staffing_chunks(self, study: Study) -> dict[str, bytes]:
        """The parts of the staffing whose every forecast the same rule has staffed before."""
        old = self.study
        if not self.is_current or old.provisional or old.staffed is None or old.rule != study.rule:
            return {}
        rows = _matches(forecast_digests(study), forecast_digests(old))
        staffed = old.staffed.reshape(-1, old.staffed.shape[-1])
        contents: dict[str, bytes] = {}
        for part in range(staffing_plan(study).count):
            own = rows[staffing_rows(study, part)]
            if (own >= 0).all() and old.steps == study.steps:
                contents |= staffing_chunk(study, part, staffed[own if study.split else own[0]])
        return contents

    def numbers_for(self, study: Study) -> Integers:
        """Each scenario's number in the old study, or -1 if that hasn't solved it."""
        old, plan = self.study, self.record.plan
        usable = self.is_current and not old.provisional and old.steps == study.steps
        if not usable or all(obstacle(study, old, method) for method in study.methods):
            return np.full(study.count, -1)
        done = list(accessed(self.files, lambda: done_blocks(self.files, self.record)))
        numbers = np.flatnonzero(np.isin(plan.locate(np.arange(old.count))[0], done))
        # Of scenarios with the same inputs, one that was validated is worth most.
        numbers = numbers[np.argsort(~old.is_validated(numbers), kind="stable")]
        found = _matches(scenario_digests(study), scenario_digests(old)[numbers])
        return np.append(numbers, -1)[found]


def _matches(wanted: Digests, known: Digests) -> Integers:
    """Where each first stands among the known, or -1."""
    digests, firsts = np.unique(known, return_index=True)
    if not len(digests):
        return np.full(len(wanted), -1)
    places = np.searchsorted(digests, wanted).clip(max=len(digests) - 1)
    return np.where(digests[places] == wanted, firsts[places], -1)
