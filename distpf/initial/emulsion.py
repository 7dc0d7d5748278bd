"""An emulsion: drops at random places that keep clear of each other. Every rank finds the same ones."""

import itertools
import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from distpf.job.initial import Drops, Emulsion
from distpf.job.limits import MAX_GRAINS
from distpf.job.sections import GridSettings
from distpf.job.values import BadKey

_TRIES = 1000  # for one drop


@lru_cache(1)
def emulsion_drops(grid: GridSettings, emulsion: Emulsion) -> Drops:
    """The largest are placed first, each at the first random point that has room for it."""
    random = np.random.Generator(np.random.Philox(key=emulsion.seed))
    radii = _radii(grid, emulsion, random)
    gap = emulsion.mean_radius if emulsion.gap is None else emulsion.gap
    size = np.array(grid.size)
    wraps = np.array([kind == "periodic" for kind in grid.boundary])
    bins = np.clip(size // (2 * radii[0] + gap), 1, 2**20).astype(int)  # only drops in adjacent bins can meet
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=grid.ndim)))
    nearby: dict[tuple[int, ...], list[int]] = defaultdict(list)
    centres = np.empty((len(radii), grid.ndim))
    for drop, radius in enumerate(radii):
        for _ in range(_TRIES):
            share = random.random(grid.ndim)
            home = (share * bins).astype(int)
            others = nearby[tuple(home.tolist())]
            offsets = centres[others] - share * size
            offsets -= wraps * size * np.round(offsets / size)
            if (np.linalg.norm(offsets, axis=1) >= radii[others] + radius + gap).all():
                break
        else:
            raise BadKey(
                "fraction", f"has room for only {drop:,} of {len(radii):,} drops. Lower it, or lower the gap."
            )
        centres[drop] = share * size
        for around in set(map(tuple, ((home + shifts) % bins).tolist())):
            nearby[around].append(drop)
    centers = tuple(map(tuple, (centres + grid.origin).tolist()))
    return Drops.model_construct(kind="drops", centers=centers, radius=tuple(radii), width=0.0)


def _radii(grid: GridSettings, emulsion: Emulsion, random: np.random.Generator) -> np.ndarray:
    """Falling, and as many as it takes to fill the fraction."""
    if emulsion.mean_radius < min(grid.spacing):
        raise BadKey("mean_radius", "is less than a cell. Give it in the units of grid.size.")
    radii = emulsion.mean_radius * (1 + emulsion.spread * random.standard_normal(MAX_GRAINS))
    radii = radii[radii > 0]
    filled = np.cumsum((2, math.pi, 4 * math.pi / 3)[grid.ndim - 1] * radii**grid.ndim)
    count = np.searchsorted(filled, emulsion.fraction * math.prod(grid.size)) + 1
    if count > len(radii):
        raise BadKey("fraction", f"takes over {len(radii):,} drops. Lower it, or raise mean_radius.")
    return np.sort(radii[:count])[::-1]
