"""The layouts that a transform passes through. This needs no MPI, so costs can be told beforehand."""

import math
from functools import cache

from distpf.grid import factors
from distpf.grid.layout import Shape, largest_block, process_grids

# In passes of radix 4, for each cell:
_MOVE = 40  # going to another layout
_ENDS = 300  # a sweep's work at the ends of its block, to be shared among the block's rows
_REORDER = 1  # bringing the swept axis to the front


def transform_stages(shape: Shape, start: Shape, swept: int | None = None) -> list[tuple[Shape, list[int]]]:
    """Process grids from `start` on, with the axes transformed in each: all but `swept`."""
    current, ranks = start, math.prod(start)
    remaining = [axis for axis in range(3) if shape[axis] > 1 and axis != swept]

    def whole(process_grid: Shape) -> list[int]:
        return [axis for axis in remaining if process_grid[axis] == 1]

    def cost(process_grid: Shape) -> tuple[float, ...]:
        imbalance = round(2 * math.prod(largest_block(shape, process_grid)) * ranks / math.prod(shape))
        changed = sum(new != old for new, old in zip(process_grid, current, strict=True))
        return (imbalance, -len(whole(process_grid)), changed, process_grid[2 if swept is None else swept])

    stages = []
    while True:
        axes = whole(current)
        stages.append((current, axes))
        remaining = [axis for axis in remaining if axis not in axes]
        if not remaining:
            return stages
        current = min(filter(whole, process_grids(ranks)), key=cost)


@cache
def swept_axis(shape: Shape, process_grid: Shape) -> int:
    """The axis that the direct solver leaves untransformed: a cut one, or else one of an awkward length."""
    axes = [axis for axis in range(3) if shape[axis] > 1] or [2]
    return min(axes, key=lambda axis: direct_cost(shape, process_grid, axis) + _REORDER * (axis != axes[0]))


def direct_cost(shape: Shape, process_grid: Shape, swept: int) -> float:
    """Of transforming there and back and sweeping, for each cell, in passes of radix 4."""
    stages = transform_stages(shape, process_grid, swept)
    block = largest_block(shape, stages[-1][0])
    transforms = sum(factors.cost(shape[axis]) for _, axes in stages for axis in axes)
    idle_lanes = max(1.0, 8 * block[swept] / math.prod(block))
    return 2 * (transforms + _MOVE * (len(stages) - 1)) + 7 * idle_lanes + _ENDS / block[swept]
