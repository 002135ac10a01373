"""Cutting a study into blocks: equal boxes of scenarios, which are also the store's chunks."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.study import sample
from pipeline.study.model import Study
from pipeline.study.solving import MOST_VALUES, estimated_seconds
from sbc_engine.internal import Integers

FEWEST_BLOCKS = 8
LONGEST_SECONDS = 60
# Beyond this many, blocks grow longer in preference to making more files.
MANY_BLOCKS = 20_000


@dataclass(frozen=True)
class BlockPlan:
    """Blocks are numbered in C order. Those at the far end of a dimension may be cut short."""

    sizes: dict[str, int]
    edges: dict[str, int]

    @cached_property
    def grid(self) -> dict[str, int]:
        return {dim: -(-size // self.edges[dim]) for dim, size in self.sizes.items()}

    @property
    def count(self) -> int:
        return math.prod(self.grid.values())

    def position(self, block: int) -> dict[str, int]:
        places = {}
        for dim, parts in reversed(self.grid.items()):
            block, places[dim] = divmod(block, parts)
        return {dim: places[dim] for dim in self.sizes}

    def box(self, block: int) -> dict[str, range]:
        return {
            dim: range(self.sizes[dim])[place * self.edges[dim] : (place + 1) * self.edges[dim]]
            for dim, place in self.position(block).items()
        }

    def locate(self, numbers: Integers) -> tuple[Integers, Integers]:
        """Each scenario's block, and its place in that block's chunks, in C order."""
        blocks, places = np.zeros_like(numbers), np.zeros_like(numbers)
        stride = math.prod(self.sizes.values())
        for dim, size in self.sizes.items():
            stride //= size
            part, within = np.divmod(numbers // stride % size, self.edges[dim])
            blocks, places = blocks * self.grid[dim] + part, places * self.edges[dim] + within
        return blocks, places

    def scenarios(self, blocks: Iterable[int]) -> int:
        return sum(math.prod(map(len, self.box(block).values())) for block in blocks)

    def numbers(self, box: Mapping[str, range]) -> Integers:
        """The scenarios' numbers, in an array of the box's shape."""
        numbers = np.zeros((), np.int64)
        for dim, size in self.sizes.items():
            numbers = numbers[..., None] * size + np.arange(box[dim].start, box[dim].stop)
        return numbers


def plan_blocks(study: Study) -> BlockPlan:
    """The same plan for a study on any machine and any cluster."""
    seconds = sum(seconds_each(study, name) * study.count_for(name) for name in study.methods)
    # The square root weighs each block's overhead against workers idle during the last blocks.
    wanted = max(FEWEST_BLOCKS, 4 * math.sqrt(seconds), seconds / LONGEST_SECONDS)
    horizons = min(
        study.horizon_count / min(wanted, MANY_BLOCKS), MOST_VALUES / study.horizon_values
    )
    return BlockPlan(study.sizes, edges_for(study, study.sizes, horizons))


def edges_for(study: Study, sizes: Mapping[str, int], horizons: float) -> dict[str, int]:
    """A box of at most so many horizons, which never parts the days of one."""
    free = {dim: size for dim, size in sizes.items() if not (study.carries and dim == study.split)}
    return dict(sizes) | cube(free, horizons)


def cube(sizes: Mapping[str, int], volume: float) -> dict[str, int]:
    """Edges of at most that volume, kept alike so that a slice any way reads few chunks."""
    edges = dict(sizes)
    while math.prod(edges.values()) > max(volume, 1):
        longest = max(edges, key=edges.__getitem__)
        parts = -(-sizes[longest] // (edges[longest] - 1))
        edges[longest] = -(-sizes[longest] // parts)
    return edges


def seconds_each(study: Study, method: str) -> float:
    """The engine's estimate for a mean scenario, from some spread over the whole study."""
    count = study.horizon_count
    horizons = sample.members(count, min(count, 256, 1 + MOST_VALUES // study.horizon_values), 0)
    return estimated_seconds(study, method, horizons) / len(horizons) * count / study.count
