"""What became of each call in a log: served, abandoned or cut short."""

from collections import Counter
from itertools import compress

import numpy as np

from pipeline.tables.fields.stamps import Durations
from pipeline.tables.messages import list_setting, listed, quoted
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import key
from pipeline.tables.table import Reading
from pipeline.tables.timeline.row_filters import Mask

OUTCOME_OF = {key(word): kind for kind, found in names.OUTCOMES.items() for word in found}


def text_column(sheet: Sheet, spec: TableSpec, field: str) -> int | None:
    """A field's column. A guess must have no unknown word: "Marital status" is no outcome."""
    column = columns.single(sheet, spec, field, field)
    if column is None or field in spec.columns or not guess(sheet.header[column]).unknown:
        return column
    known = [key(text) in OUTCOME_OF for text in sheet.sample(column)]
    return column if field == "outcome" and 2 * sum(known) > len(known) else None


def read_fates(
    reader: Durations, spec: TableSpec, service: Formula | None, begin: int | None
) -> tuple[Mask, Mask | None]:
    """Who was served, and who abandoned. Without outcomes: everyone, and None."""
    sheet = reader.sheet
    flags = {}  # A column that answers "abandoned?" or "answered?"
    column = text_column(sheet, spec, "outcome")
    for kind, yes, no in (("abandoned", "abandoned", "served"), ("handled", "served", "abandoned")):
        found = [at for at in sheet.of_kind(kind) if sheet.named(kind) or is_flag(sheet, at)]
        column = columns.only(sheet, "outcome", found) if column is None else column
        if column in found:
            flags = {"yes": yes, "no": no}
    if column is None:
        return np.ones(len(sheet.rows), bool), None
    sheet.used.add(column)
    texts = sheet.texts(column)
    tally = Counter(texts)
    fates = {}
    for text in tally:
        kind = OUTCOME_OF.get(key(text), "" if text else "no")
        fates[text] = flags.get(kind, kind)
        if spec.abandoned is not None:
            fates[text] = "abandoned" if key(text) in map(key, spec.abandoned) else "served"
    unknown = [text for text in tally if fates[text] not in ("served", "abandoned", "cut short")]
    if unknown:
        proven = _proven_served(reader, service, begin)
        seen = Counter(compress(texts, proven))
        fates |= {text: "served" for text in unknown if seen[text] > 0.9 * tally[text]}
        if begin is not None:
            fates |= {text: "abandoned" for text in unknown if not seen[text]}
        if unknown := [text for text in unknown if fates[text] not in ("served", "abandoned")]:
            left = [text for text in tally if fates[text] == "abandoned"]
            left += unknown if proven.any() else []
            left = left or [min(unknown, key=tally.__getitem__)]
            raise sheet.error(
                texts.index(unknown[0]),
                column,
                f"is not a known outcome. Say which of {listed(map(quoted, tally), 10)} mean that "
                f"the customer left unserved, as in {list_setting('abandoned', left[:10])}.",
            )
    account = (f"{quoted(text)} {fates[text]} ({count:,})" for text, count in sorted(tally.items()))
    sheet.readings.append(Reading("outcome", sheet.label(column), listed(account, 10)))
    served, abandoned = (
        {text: fates[text] == fate for text in fates} for fate in ("served", "abandoned")
    )
    return np.array([served[text] for text in texts]), np.array([abandoned[text] for text in texts])


def is_flag(sheet: Sheet, column: int) -> bool:
    return all(OUTCOME_OF.get(key(text)) in ("yes", "no") for text in sheet.sample(column))


def _proven_served(reader: Durations, service: Formula | None, begin: int | None) -> Mask:
    """The calls that other columns show to have been served. One that only rang lasted, too."""
    nobody = np.zeros(len(reader.sheet.rows), bool)
    if begin is not None:
        return reader.happened(begin)
    if service and guess(reader.sheet.header[service.terms[0]]).kind in ("service_time", "talk"):
        return reader.seconds(service, nobody)[0] > 0
    return nobody
