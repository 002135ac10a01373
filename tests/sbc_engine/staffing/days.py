"""A slow-service day, with invented figures in the shape of an emergency department's."""

from sbc_engine import Scenario

HOURLY_PATIENTS = [5, 4, 3.5, 3, 2.5, 2.5, 3, 4, 6, 8, 9.5, 10]
HOURLY_PATIENTS += [10, 9.5, 9.5, 9, 9, 9.5, 10, 9.5, 9, 8, 7, 6]


def emergency_day(**changes):
    """The servers are beds with their staff. The night begins with the evening's patients."""
    fields = {
        "interval": "1h",
        "arrivals": HOURLY_PATIENTS,
        "service_time": "3h",
        "answer_within": "15min",
        "initial_in_system": 23,
    }
    return Scenario(**(fields | changes))
