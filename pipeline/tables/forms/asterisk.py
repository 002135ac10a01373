"""Asterisk's `queue_log` and its call records (`Master.csv`), as logs with a row a call."""

import re
from collections import defaultdict
from datetime import datetime

from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.messages import listed, quoted
from pipeline.tables.sheets.finding import find_table
from pipeline.tables.sheets.ragged import settle_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.headers import key
from pipeline.text import counted

_CALL = ["time", "call id", "outcome", "wait", "service time", "agent"]
_TIME, _ID, _OUTCOME, _WAIT, _SERVICE, _AGENT = range(len(_CALL))

# For each event that tells of a call's fate: its outcome, and which of the event's parameters,
# from 0, hold the wait and the service time.
_EVENTS = {
    "CONNECT": ("answered", 0, None),
    "COMPLETEAGENT": ("answered", 0, 1),
    "COMPLETECALLER": ("answered", 0, 1),
    "TRANSFER": ("answered", 2, 3),
    "BLINDTRANSFER": ("answered", 2, 3),
    "ATTENDEDTRANSFER": ("answered", 2, 3),
    "ABANDON": ("abandoned", 2, None),
    "EXITWITHTIMEOUT": ("exit with timeout", 2, None),
    "EXITEMPTY": ("exit empty", 2, None),
    "EXITWITHKEY": ("exit with key", 3, None),
}
_RECORD = [
    *("accountcode", "src", "dst", "dcontext", "clid", "channel", "dstchannel", "lastapp"),
    *("lastdata", "start", "answer", "end", "duration", "billsec", "disposition", "amaflags"),
    "uniqueid",
]
_DISPOSITIONS = {"ANSWERED", "NO ANSWER", "BUSY", "FAILED", "CONGESTION", "CANCEL"}
_OWN_PHONES = re.compile(r"internal|outbound|outgoing|(?<![a-z])out\b", re.IGNORECASE)
_ROWS_TO_RECOGNISE = 2000  # A queue_log may begin with a long run of agents logging in.


def read_asterisk(cells: TextRows, spec: TableSpec) -> Sheet | None:
    """None for any other file, and where the settings address the file's own columns."""
    if spec.columns or any(name.isdecimal() for name in (*spec.where, spec.split or "")):
        return None
    for row in cells.rows[:_ROWS_TO_RECOGNISE]:
        if "ENTERQUEUE" in row[4:]:
            return _queue_log(cells, row.index("ENTERQUEUE", 4))
    top = cells.rows[0] if cells.rows else []
    if {"billsec", "duration", "disposition"} <= set(map(key, top)):
        return _call_records(
            cells, ["start" if key(h) == "calldate" else key(h) for h in top], spec
        )
    if len(top) >= 16 and top[_RECORD.index("disposition")] in _DISPOSITIONS:
        return _call_records(cells, [], spec)
    return None


def _queue_log(cells: TextRows, event_at: int) -> Sheet:
    """Each line is `time|call|queue|agent|event|parameters`, and a call has several."""
    sheet = Sheet(cells.name, [*_CALL, "queue"], [], [], cells.separator, cells.notices)
    sheet.parts.add(_ID)
    waiting: dict[tuple[str, str], list[str]] = {}
    strays = set()
    for number, row in zip(cells.numbers, cells.rows, strict=True):
        time, call_id, queue, agent, event = row[event_at - 4 : event_at + 1]
        if event == "ENTERQUEUE":
            waiting[call_id, queue] = [time, call_id, "unfinished", "", "", "", queue]
            sheet.rows.append(waiting[call_id, queue])
            sheet.numbers.append(number)
        elif event in _EVENTS and (call_id, queue) not in waiting:
            strays.add((call_id, queue))
        elif event in _EVENTS:
            # A database may hold the parameters in one cell.
            parameters = [*"|".join(row[event_at + 1 :]).lstrip("|").split("|"), "", "", ""]
            call, (outcome, wait, service) = waiting[call_id, queue], _EVENTS[event]
            call[_OUTCOME], call[_WAIT] = outcome, call[_WAIT] or parameters[wait]
            if outcome == "answered":
                call[_AGENT] = call[_AGENT] or agent
            if service is not None:
                call[_SERVICE] = parameters[service]
    sheet.notices.append(
        "This is Asterisk's queue_log. Each ENTERQUEUE is one call, and its service time has no "
        "wrap-up time."
        + f" Left out {counted(len(strays), 'call')} that joined before the log begins."
        * bool(strays)
    )
    return sheet


def _call_records(cells: TextRows, header: list[str], spec: TableSpec) -> Sheet | None:
    """A call has a record for each phone that it rang."""
    if header and "start" not in header:
        return None
    if not header:
        header = (_RECORD + [""] * len(cells.rows[0]))[: len(cells.rows[0])]
        cells.rows.insert(0, header)
        cells.numbers.insert(0, 0)
        cells.lengths.insert(0, cells.lengths[0])
    table = find_table(cells, at=0)
    settle_ragged(table, spec.skip_bad_rows)
    calls = defaultdict(list)
    for number, row in zip(table.numbers, table.rows, strict=True):
        record = defaultdict(str, zip(header, row, strict=True))
        calls[record["uniqueid"] or f"row {number}"].append((number, record))
    records = [record for legs in calls.values() for _, record in legs]
    names_phones = any(record["dstchannel"] for record in records)
    kept = [at for at in ("src", "dst", "dcontext", "lastapp", "accountcode") if at in header]
    sheet = Sheet(cells.name, [*_CALL, "direction", *kept], [], [], cells.separator, cells.notices)
    sheet.parts.update([_ID, *range(len(_CALL), len(sheet.header))])
    for call_id, legs in calls.items():
        number, first = legs[0]
        queued = any(record["lastapp"] == "Queue" for _, record in legs)
        # A record from "from-queue" is the queue's own call to an agent.
        context = first["dcontext"]
        own = "from-queue" in context or (_OWN_PHONES.search(context) and not queued)
        direction = first["direction"] or ("outbound" if own else "inbound")
        call = _one_call([record for _, record in legs], call_id, names_phones)
        sheet.rows.append([*call, direction, *(first[name] for name in kept)])
        sheet.numbers.append(number)
    notice = (
        "These are Asterisk's call records. The service time is billsec and the wait is the rest "
        "of duration, so a wait after the system has answered counts as service: prefer queue_log."
    )
    if "dcontext" in kept:
        at = sheet.header.index("dcontext")
        contexts = dict.fromkeys(row[at] for row in sheet.rows if row[len(_CALL)] == "inbound")
        notice += f" Taken as inbound: dcontext {listed(map(quoted, contexts)) or 'none'}."
    sheet.notices.append(notice)
    return sheet


def _one_call(legs: list[dict[str, str]], call_id: str, names_phones: bool) -> list[str]:
    # The system may answer a call, to play music or a menu, that no person ever takes.
    taken = [
        leg
        for leg in legs
        if leg["disposition"].upper() == "ANSWERED" and (leg["dstchannel"] or not names_phones)
    ]
    start, leg = legs[0]["start"], taken[0] if taken else legs[-1]
    try:
        wait = float(leg["duration"]) - (float(leg["billsec"]) if taken else 0)
        if leg["start"] != start:
            wait += (
                datetime.fromisoformat(leg["start"]) - datetime.fromisoformat(start)
            ).total_seconds()
        waited = f"{wait:.2f}" if wait >= 0 else ""
    except ValueError:
        waited = ""
    if taken:
        agent = re.sub(r"-[0-9a-f]+(?:;\d)?$", "", leg["dstchannel"])
        return [start, call_id, "answered", waited, leg["billsec"], agent]
    outcome = leg["disposition"].lower()
    if leg["lastapp"].lower() == "voicemail":
        outcome = "voicemail"
    elif outcome == "answered" or leg["lastapp"] == "Queue":
        outcome = "abandoned"
    return [start, call_id, outcome, waited, "", ""]
