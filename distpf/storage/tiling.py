"""Cutting a field into the slabs that are transferred, and the chunks that are compressed.

HDF5 unpacks, repacks and moves a compressed chunk at every write to a part of it, so cuts avoid chunks.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

Box = tuple[slice, ...]

SLAB_CELLS = 2**19  # bounds every temporary, and keeps transfers far below MPI-IO's 2 GiB
_LARGEST_CHUNKS = {1: (2**16,), 2: (256, 256), 3: (1, 256, 256)}


def chunk_shape(shape: Sequence[int], block_unit: Sequence[int]) -> tuple[int, ...]:
    """Chunks that no two ranks share, unless those would be tiny. Blocks start at multiples of the unit."""
    return tuple(
        next((n for n in range(min(cells, largest), largest // 16, -1) if unit % n == 0), min(cells, largest))
        for cells, unit, largest in zip(shape, block_unit, _LARGEST_CHUNKS[len(shape)], strict=True)
    )


def slabs(box: Box, chunks: Sequence[int] | None = None) -> Iterator[tuple[Box, Box]]:
    """Cut a box between the `chunks` of its last axes, as (index in the block, index in the grid)."""
    if any(part.stop == part.start for part in box):
        return
    grains = ((1,) * len(box) + tuple(chunks or ()))[-len(box) :]
    extents = [min(grain, part.stop - part.start) for grain, part in zip(grains, box, strict=True)]
    cuts: list[list[slice]] = []
    for axis in reversed(range(len(box))):  # as long as may be along x, then along y, then along z
        part, grain = box[axis], grains[axis]
        extents[axis] = 1
        stride = max(1, SLAB_CELLS // math.prod(extents) // grain) * grain
        extents[axis] = min(stride, part.stop - part.start)
        inner = range(part.start - part.start % grain + stride, part.stop, stride)
        cuts.insert(0, [slice(*ends) for ends in pairwise([part.start, *inner, part.stop])])
    for place in product(*cuts):
        yield (
            tuple(slice(s.start - b.start, s.stop - b.start) for b, s in zip(box, place, strict=True)),
            place,
        )
