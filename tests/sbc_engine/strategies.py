"""Small generated scenarios, awkward corners included."""

from hypothesis import strategies as st

from sbc_engine import Scenario


@st.composite
def scenarios(draw, patient=False, **fixed):
    count = draw(st.integers(1, 5))

    def each(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    fields = {
        "interval": draw(st.sampled_from([300, 900, 1000])),
        "arrivals": each(st.just(0.0) | st.floats(0.01, 60)),
        "servers": each(st.integers(0, 12)),
        "service_time": each(st.floats(40, 1500)),
        "patience": None if patient else draw(st.none() | st.floats(20, 2000)),
        "answer_within": draw(st.sampled_from([0, 20, 300, 1100])),
        "end_of_shift": draw(st.sampled_from(["preemptive", "exhaustive"])),
        "when_closed": draw(st.sampled_from(["finish", "wait"])),
        "initial_in_system": draw(st.integers(0, 30)),
    }
    return Scenario(**(fields | fixed))
