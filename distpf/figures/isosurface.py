"""The interface of a 3D field, rendered by casting parallel rays, so that no display and no mesh is needed.

The minority phase is drawn opaque, in another colour where a face of the box cuts it; a family in the colours
of its map. The solid of a shape would hide all else, so it is left out, and grey marks what lies against it.
"""

import itertools
import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import map_coordinates

from distpf.compiled import inlined, kernel
from distpf.figures.family import family_map, owner_name, settings_for
from distpf.figures.fields import SOLID, Read, draw_family_key, name_the_solid, thinning
from distpf.figures.style import number
from distpf.job import Job
from distpf.model.subject import Subject, subject
from distpf.study.tables import Numbers

_CELLS, _FAMILY_CELLS = 256, 160  # read along an axis, at most
_STEP = 0.7  # of a ray, in cells
_AZIMUTH, _ELEVATION = math.radians(-58), math.radians(24)
_TO_EYE = np.array([math.cos(_AZIMUTH), math.sin(_AZIMUTH), math.tan(_ELEVATION)]) * math.cos(_ELEVATION)
_RIGHT = np.array([-math.sin(_AZIMUTH), math.cos(_AZIMUTH), 0])
_UP = np.cross(_TO_EYE, _RIGHT)
_TO_LIGHT = (2 * _TO_EYE + 2 * _UP - _RIGHT) / 3
_SURFACE_COLOUR, _CUT_COLOUR = (0.22, 0.53, 0.82), (0.99, 0.86, 0.5)


def draw_isosurface(
    ax: Axes, job: Job, read: Read, shown: Subject | None = None, key: bool = True, pixels: int = 900
) -> Numbers:
    """The numbers are the points of the surface that can be seen; of a family, those on the box too."""
    shown = shown or subject(job)
    index, _ = thinning(job, (0, 1, 2), _FAMILY_CELLS if shown.is_family and not shown.is_sparse else _CELLS)
    if shown.is_family:
        painted, owners, depth = family_map(job, shown, (read(index, member) for member in shown.members))
    else:
        depth = _depth(job, shown, read(index, shown.members[0]))
    is_solid = np.isnan(depth)
    depth[is_solid] = -0.5

    size = np.divide(job.grid.size, max(job.grid.size))
    corners = np.array(list(itertools.product(*((0, side) for side in size))))
    (left, right), (bottom, top) = ((min(corners @ way), max(corners @ way)) for way in (_RIGHT, _UP))
    pitch = max(right - left, top - bottom) / pixels
    across, upward = np.arange(left, right, pitch) + pitch / 2, np.arange(bottom, top, pitch) + pitch / 2
    points, normals, is_cut = _trace(depth, size, across[:, None] * _RIGHT + upward[:, None, None] * _UP)
    is_hit = np.isfinite(points[..., 0])

    nearness = (points @ _TO_EYE - min(corners @ _TO_EYE)) / np.ptp(corners @ _TO_EYE)
    facing = np.maximum(normals @ _TO_LIGHT, 0)
    light = np.where(is_cut, 0.76 + 0.27 * facing, (0.45 + 0.65 * facing) * (0.7 + 0.45 * nearness))
    gloss = 0.3 * np.maximum(normals @ (_TO_LIGHT + _TO_EYE) / np.linalg.norm(_TO_LIGHT + _TO_EYE), 0) ** 30
    paint = np.where(is_cut[..., None], _CUT_COLOUR, _SURFACE_COLOUR)
    cells = (points[is_hit] / size * depth.shape[::-1] - 0.5).T[::-1]
    at_hits = partial(map_coordinates, coordinates=cells, order=1, mode="nearest", output=np.float32)
    solid_share = at_hits(is_solid.view(np.uint8))
    if shown.is_family:
        mixed = np.column_stack([at_hits(np.nan_to_num(painted[..., part])) for part in range(3)])
        paint[is_hit] = mixed / np.maximum(1 - solid_share, 1e-3)[:, None]
    else:
        paint[is_hit] = np.where((solid_share > 0.2)[:, None] & ~is_cut[is_hit, None], SOLID, paint[is_hit])
    colours = paint * light[..., None] + gloss[..., None]
    image = np.dstack([np.nan_to_num(colours).clip(0, 1), is_hit])
    extent = (left, left + across.size * pitch, bottom, bottom + upward.size * pitch)
    ax.imshow(
        (255 * image).astype(np.uint8), origin="lower", extent=extent, interpolation="hanning", zorder=1
    )
    _draw_box(ax, corners, size)
    _label_sides(ax, size, job.grid.size)
    if key and shown.is_family:
        draw_family_key(ax, (1.03, 0.25, 0.035, 0.5), shown)
    if key and job.grid.shape_key and not shown.is_family:
        name_the_solid(ax, "against the solid", (0.62, 0.0))

    is_listed = is_hit if shown.is_family else is_hit & ~is_cut
    seen = points[is_listed] * max(job.grid.size) + job.grid.origin
    members = {owner_name(shown): at_hits(owners, order=0, output=None)} if shown.is_family else {}
    return [dict(zip("xyz", seen.T.astype(np.float32), strict=True)) | members]


def _depth(job: Job, shown: Subject, values: np.ndarray) -> np.ndarray:
    """Positive in the droplets' phase."""
    wells, is_inside = shown.group.wells, np.isfinite(values)
    mean = values.sum(where=is_inside, dtype=float) / max(is_inside.sum(), 1)
    level, above = settings_for(job, shown).droplets_in(wells, mean)
    depth = np.subtract(values, level, out=np.empty(values.shape, np.float32))
    depth /= (wells[1] - wells[0]) * (1 if above else -1)
    return depth


def _trace(depth: np.ndarray, size: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where each ray first has depth > 0, or NaN; the normal there; and whether that is on a face."""
    shape, rays = rays.shape, rays.reshape(-1, 3)
    cell = size / depth.shape[::-1]
    entries = np.maximum(-rays / _TO_EYE, (size - rays) / _TO_EYE)  # how far towards the eye each face is
    exits = np.minimum(-rays / _TO_EYE, (size - rays) / _TO_EYE)
    starts = rays + entries.min(axis=1)[:, None] * _TO_EYE
    stride = _STEP / np.linalg.norm(_TO_EYE / cell)
    room = (entries.min(axis=1) - exits.max(axis=1)) / stride

    steps, slopes = np.full(len(rays), np.nan), np.ones_like(rays)
    _march(depth, starts / cell - 0.5, -stride * _TO_EYE / cell, room, steps, slopes)
    faces = np.diag(np.sign(_TO_EYE))[entries.argmin(axis=1)]
    normals = np.where(steps[:, None] == 0, faces, -slopes / cell)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    points = starts - stride * steps[:, None] * _TO_EYE
    return points.reshape(shape), normals.reshape(shape), (steps == 0).reshape(shape[:2])


def _draw_box(ax: Axes, corners: np.ndarray, size: np.ndarray) -> None:
    farthest = np.argmin(corners @ _TO_EYE)
    for ends in itertools.combinations(range(8), 2):
        edge = corners[list(ends)]
        if np.count_nonzero(edge[0] != edge[1]) == 1:
            colour, layer = ("0.75", 0) if farthest in ends else ("0.25", 2)
            ax.plot(edge @ _RIGHT, edge @ _UP, color=colour, linewidth=0.7, zorder=layer, clip_on=False)
    ax.set_axis_off()


def _label_sides(ax: Axes, size: np.ndarray, lengths: tuple[float, ...]) -> None:
    middles = np.array([(0.5, 0, 0), (1, 0.5, 0), (0, 0, 0.5)]) * size
    for axis, (middle, length) in enumerate(zip(middles, lengths, strict=True)):
        angle = math.atan2(_UP[axis], _RIGHT[axis])
        outward = 9 * np.array([math.sin(angle), -math.cos(angle)]) * (-1 if axis == 2 else 1)
        ax.annotate(
            f"{'xyz'[axis]} (side {number(length)})",
            (middle @ _RIGHT, middle @ _UP),
            tuple(outward),
            textcoords="offset points",
            rotation=math.degrees(angle),
            ha="center",
            va="center",
            fontsize="small",
            annotation_clip=False,
        )


@inlined
def _at(u: np.ndarray, x: float, y: float, z: float) -> float:
    """Trilinear, with cell centres at whole numbers."""
    nz, ny, nx = u.shape
    x, y, z = min(max(x, 0.0), nx - 1.0), min(max(y, 0.0), ny - 1.0), min(max(z, 0.0), nz - 1.0)
    i, j, k = int(x), int(y), int(z)
    east, north, above = min(i + 1, nx - 1), min(j + 1, ny - 1), min(k + 1, nz - 1)
    x, y, z = x - i, y - j, z - k
    west_side = (1 - z) * ((1 - y) * u[k, j, i] + y * u[k, north, i])
    west_side += z * ((1 - y) * u[above, j, i] + y * u[above, north, i])
    east_side = (1 - z) * ((1 - y) * u[k, j, east] + y * u[k, north, east])
    east_side += z * ((1 - y) * u[above, j, east] + y * u[above, north, east])
    return (1 - x) * west_side + x * east_side


@kernel
def _march(
    u: np.ndarray,
    starts: np.ndarray,
    step: np.ndarray,
    room: np.ndarray,
    steps: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """For each ray that meets u > 0 within its `room`: after how many steps, and the slope of u there."""
    dx, dy, dz = step[0], step[1], step[2]
    for ray in range(room.size):
        x, y, z = starts[ray, 0], starts[ray, 1], starts[ray, 2]
        before = 0.0
        for n in range(math.floor(room[ray]) + 1):
            here = _at(u, x + n * dx, y + n * dy, z + n * dz)
            if here > 0:
                steps[ray] = hit = n - here / (here - before) if n else 0.0
                x, y, z = x + hit * dx, y + hit * dy, z + hit * dz
                slopes[ray, 0] = _at(u, x + 1, y, z) - _at(u, x - 1, y, z)
                slopes[ray, 1] = _at(u, x, y + 1, z) - _at(u, x, y - 1, z)
                slopes[ray, 2] = _at(u, x, y, z + 1) - _at(u, x, y, z - 1)
                break
            before = here
