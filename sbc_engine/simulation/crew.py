"""The services under way in one replication, as a heap of finishing times, and shift changes."""

import numpy as np
from numpy.random import Generator

from sbc_engine.batch import Floats
from sbc_engine.compiling import inlined, kernel

# Columns of the heap. `TURN` numbers the customers in their order of arrival.
FINISH, TURN = range(2)


def new_heap(most_servers: int) -> Floats:
    return np.empty((most_servers + 1, 2))


@inlined
def push(heap: Floats, size: int, finish: float, turn: float) -> None:
    """Add to a heap that holds `size` services."""
    place = size
    while place > 0 and heap[(place - 1) >> 1, FINISH] > finish:
        parent = (place - 1) >> 1
        heap[place, FINISH], heap[place, TURN] = heap[parent, FINISH], heap[parent, TURN]
        place = parent
    heap[place, FINISH], heap[place, TURN] = finish, turn


@inlined
def replace_first(heap: Floats, size: int, finish: float, turn: float) -> None:
    """Put a service in place of the one that finishes first."""
    place, child = 0, 1
    while child < size:
        child += (child + 1 < size) & (heap[child + 1, FINISH] < heap[child, FINISH])
        if heap[child, FINISH] >= finish:
            break
        heap[place, FINISH], heap[place, TURN] = heap[child, FINISH], heap[child, TURN]
        place, child = child, 2 * child + 1
    heap[place, FINISH], heap[place, TURN] = finish, turn


@kernel
def change_shift(
    heap: Floats,
    size: int,
    now: float,
    before: int,
    after: int,
    exhaustive: bool,
    random: Generator,
) -> tuple[int, int]:
    """Forget finished services, and choose those whose server leaves.

    Returns how many services go on, which form the heap, and how many don't, which follow them.
    A service that ends exactly now is finished.
    """
    busy = 0
    for place in range(size):
        if heap[place, FINISH] > now:
            _swap(heap, busy, place)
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
        # The latest arrivals are interrupted. Heapsort puts them last, the very latest at the end.
        for place in range(busy):
            heap[place, FINISH], heap[place, TURN] = -heap[place, TURN], heap[place, FINISH]
        _restore(heap, busy)
        for kept in range(busy - 1, after - 1, -1):
            _swap(heap, 0, kept)
            replace_first(heap, kept, heap[0, FINISH], heap[0, TURN])
        for place in range(busy):
            heap[place, FINISH], heap[place, TURN] = heap[place, TURN], -heap[place, FINISH]
    _restore(heap, kept)
    return kept, busy - kept


@kernel
def _restore(heap: Floats, size: int) -> None:
    for place in range(1, size):
        push(heap, place, heap[place, FINISH], heap[place, TURN])


@kernel
def _swap(heap: Floats, one: int, other: int) -> None:
    for column in (FINISH, TURN):
        heap[one, column], heap[other, column] = heap[other, column], heap[one, column]
