"""Scenarios and reference figures that several test modules share."""

import json
from pathlib import Path

from sbc_engine import Scenario

REFERENCE = Path(__file__).parent / "reference"

# Table 8 of Stolletz (2008): arrivals an hour, and the servers of Configuration III.
HOURLY_RATES = [
    *(114, 142.5, 142.5, 185.25, 356.25, 641.25, 712.5, 741),
    *(641.25, 498.75, 712.5, 498.75, 427.5, 427.5, 356.25),
]
SERVERS = [8, 10, 10, 13, 25, 45, 48, 48, 45, 35, 48, 35, 30, 30, 25]


def reference_day(**changes):
    fields = {
        "interval": "40min",
        "arrivals": [rate * 40 / 60 for rate in HOURLY_RATES],
        "servers": SERVERS,
        "service_time": "4min",
        "start": "8h",
    }
    return Scenario(**(fields | changes))


def transient_cases():
    lines = (REFERENCE / "transient.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]
