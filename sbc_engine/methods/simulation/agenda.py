"""Which of many slots is due first, as a tournament whose every match is won by the earlier time.

Node n holds the lesser of nodes 2n and 2n + 1, and the slots are the nodes from `slots` on, a power
of two. Unlike a heap, it is mended along a path that is known beforehand, so the processor has no
branch to guess. A node is a time whose last bits are replaced by its slot's number. Times that
agree in all other bits may swap, but never across the end of a step.
"""

import numpy as np
from numpy import float64, uint64

from sbc_engine.compiling import subroutine
from sbc_engine.model.batch import Floats

Agenda = Floats

_ONE = uint64(1)


def slots_for(count: float) -> int:
    return 1 << max(int(count) - 1, 1).bit_length()


def new_agenda(slots: int) -> Agenda:
    return np.empty(2 * slots)


@subroutine
def first_slot(agenda: Agenda, slots: uint64) -> uint64:
    return float64(agenda[1]).view(uint64) & (slots - _ONE)


@subroutine
def reschedule(agenda: Agenda, slots: uint64, slot: uint64, time: float) -> None:
    node, entry, best_rival = slots + slot, _entry(slots, slot, time), np.inf
    agenda[node] = entry
    while node > _ONE:  # The rivals play each other while the new time is still being worked out.
        rival = agenda[node ^ _ONE]
        best_rival = best_rival if best_rival < rival else rival
        node >>= _ONE
        agenda[node] = entry if entry < best_rival else best_rival


@subroutine
def enter(agenda: Agenda, slots: uint64, slot: uint64, time: float) -> None:
    """Set one slot of all, before `play`."""
    agenda[slots + slot] = _entry(slots, slot, time)


@subroutine
def play(agenda: Agenda, slots: uint64) -> None:
    node = slots
    while node > _ONE:
        node -= _ONE
        left, right = agenda[node + node], agenda[node + node + _ONE]
        agenda[node] = left if left < right else right


@subroutine
def _entry(slots: uint64, slot: uint64, time: float) -> float:
    # With other last bits, infinity would be NaN and 0 a denormal.
    time = time if time < 1e300 else 1e300
    time = time if time > 1e-300 else 1e-300
    return uint64((float64(time).view(uint64) & ~(slots - _ONE)) | slot).view(float64)
