"""The layouts that a transform passes through. This needs no MPI, so costs can be told beforehand."""

import math
from importlib.util import find_spec

from distpf.grid.layout import Shape, largest_block, process_grids

LIBRARY = "ducc0" if find_spec("ducc0") else "scipy"


def transform_stages(shape: Shape, start: Shape) -> list[tuple[Shape, list[int]]]:
    """Process grids from `start` on, with the axes transformed in each."""
    current, ranks = start, math.prod(start)
    remaining = [axis for axis in range(3) if shape[axis] > 1]

    def whole(process_grid: Shape) -> list[int]:
        return [axis for axis in remaining if process_grid[axis] == 1]

    def cost(process_grid: Shape) -> tuple[float, ...]:
        imbalance = round(2 * math.prod(largest_block(shape, process_grid)) * ranks / math.prod(shape))
        changed = sum(new != old for new, old in zip(process_grid, current, strict=True))
        return (imbalance, -len(whole(process_grid)), changed, process_grid[2])

    stages = []
    while True:
        axes = whole(current)
        stages.append((current, axes))
        remaining = [axis for axis in remaining if axis not in axes]
        if not remaining:
            return stages
        current = min(filter(whole, process_grids(ranks)), key=cost)


def is_distributable(shape: Shape, process_grid: Shape) -> bool:
    """False for a single line of cells on several ranks, which one of them would have to hold whole."""
    return math.prod(process_grid) == 1 or sum(size > 1 for size in shape) > 1
