"""Fit the model to a queue's own history, and score it on days that the fit never saw.

`history` holds what happened, `predicting` what the model says of it, and `fitting` brings the two
together. `scoring` adds the rivals and `judging` the words. `calibrating` is the way in, and
`result` what comes back.
"""

__all__: list[str] = []

# The fields that may be given. A history's arrivals hold its redials and all its classes already.
GIVEN_FIELDS = (
    "answer_within",
    "abandons",
    "servers",
    "service_time",
    "service_cv",
    "service_distribution",
    "availability",
    "patience",
    "concurrency",
    "waiting_room",
    "end_of_shift",
    "when_closed",
)
