"""The services under way in one replication, as a heap with the first to finish on top."""

from typing import cast

import numpy as np
from numpy import uint64
from numpy.random import Generator

from sbc_engine.compiling import subroutine

# `turn` numbers the customers in their order of arrival.
SERVICE_RECORD = np.dtype([("finish", np.float64), ("turn", np.float64)])
Heap = np.ndarray  # Of SERVICE_RECORD

# For a counter that starts at a literal 0, numba compiles every callee twice.
ZERO = cast(int, np.int64(0))


def new_heap(most_servers: int) -> Heap:
    return np.zeros(most_servers + 1, SERVICE_RECORD)


@subroutine
def push(heap: Heap, size: int, finish: float, turn: float) -> None:
    """Add to a heap that holds `size` services."""
    place = size
    while place > 0 and heap[(place - 1) >> 1].finish > finish:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].finish, heap[place].turn = finish, turn


@subroutine
def replace_first(heap: Heap, size: int, finish: float, turn: float) -> None:
    """Put a service in place of the one that finishes first."""
    # Unsigned, or numba would test each index for counting from the end.
    one, place, child = uint64(1), uint64(0), uint64(1)
    while child < uint64(size):
        has_sibling = child + one < uint64(size)
        child += uint64(has_sibling & (heap[child + one].finish < heap[child].finish))
        if heap[child].finish >= finish:
            break
        heap[place] = heap[child]
        place, child = child, child + child + one
    heap[place].finish, heap[place].turn = finish, turn


@subroutine
def change_shift(
    heap: Heap, size: int, now: float, before: int, after: int, exhaustive: bool, random: Generator
) -> tuple[int, int]:
    """Forget finished services, and choose those whose server leaves.

    Returns how many services go on, which form the heap, and how many don't, which follow them.
    A service that ends exactly now is finished.
    """
    busy = ZERO
    for place in range(size):
        if heap[place].finish > now:
            heap[busy] = heap[place]
            busy += 1

    kept = busy
    if exhaustive and after < before:
        # Each busy server in turn is among those who leave, with the chance that is left.
        for place in range(busy - 1, -1, -1):
            undecided, leaving = before - (busy - 1 - place), before - after - (busy - kept)
            if random.random() * undecided < leaving:
                kept -= 1
                _swap(heap, place, kept)
    elif busy > after:
        # The latest arrivals are interrupted. Heapsort by turn puts them last, in order of arrival.
        for place in range(busy):
            push(heap, place, -heap[place].turn, heap[place].finish)
        while kept > after:
            kept -= 1
            _swap(heap, ZERO, kept)
            replace_first(heap, kept, heap[0].finish, heap[0].turn)
        for place in range(busy):
            heap[place].finish, heap[place].turn = heap[place].turn, -heap[place].finish
    for place in range(kept):
        push(heap, place, heap[place].finish, heap[place].turn)
    return kept, busy - kept


@subroutine
def _swap(heap: Heap, one: int, other: int) -> None:
    finish, turn = heap[one].finish, heap[one].turn
    heap[one] = heap[other]
    heap[other].finish, heap[other].turn = finish, turn
