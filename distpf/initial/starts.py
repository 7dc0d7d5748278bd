"""The fields at t = 0. Each rank makes its own box, and no cell's value depends on which box holds it."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.emulsion import emulsion_drops
from distpf.initial.from_file import open_fields
from distpf.initial.grain_map import open_members
from distpf.initial.grain_numbers import check_numbers, grain_numbers
from distpf.initial.shape import check_inside, open_level_set
from distpf.job import Job
from distpf.job.field_tables import formula_of
from distpf.job.initial import Drops, Emulsion, FromFile, FromFormula, Grains, NoStart, Random, Start
from distpf.job.schema import require_start
from distpf.job.sections import GridSettings
from distpf.job.values import BadKey
from distpf.model import FieldGroup, model_of

_NEARLY_ONE = 0.02  # three members of 0.33 will do
_BLAMED = {"formula": ".formula", "random": ".amplitude", "file": ".path"}


def fill_group(
    job: Job,
    group: FieldGroup,
    box: Box,
    outs: Sequence[np.ndarray] | np.ndarray,
    given: np.ndarray | None = None,
) -> None:
    """Fill a 3-D block in `outs` for each of a group's members with its cells in `box`.

    Outside a shape they are at their lower well. `given` has their blocks, stacked, in place of the start.
    """
    box = _bounded(job.grid, box)
    make = None if given is None else lambda tile: given[(..., *cells.within(tile, box))].astype(float)
    for tile, values, _ in group_tiles(job, group, small_tiles(box, len(group.members)), make):
        for out, member in zip(outs, values, strict=True):
            out[cells.within(tile, box)] = member


def check_initial(job: Job, group: FieldGroup | None = None) -> tuple[float, float]:
    """The least and greatest value in the domain, of a group or of all. Raises what a run would.

    A large grid is only sampled; the run checks every cell.
    """
    if job.grid.shape_key:
        check_inside(job)
    ranges = np.array([_extremes(job, one) for one in ([group] if group else model_of(job).groups)])
    return float(ranges.min()), float(ranges.max())


def _extremes(job: Job, group: FieldGroup) -> tuple[float, float]:
    grid, initial, count = job.grid, _placed(job, group), len(group.members)
    if group.is_sparse:
        check_numbers(job, group)
        return group.wells[0], group.wells[1]
    if isinstance(initial, Random) and not group.sum_to_one:
        return initial.mean - initial.amplitude, initial.mean + initial.amplitude
    is_small = math.prod(grid.cells) * count <= cells.CHECKED_CELLS
    parts: Iterator[np.ndarray]
    if isinstance(initial, Drops) and not is_small and not group.sum_to_one:
        parts = _drop_extremes(grid, group.wells, initial)
    else:
        if isinstance(initial, Grains):  # they hold nothing but the wells
            tiles: Iterable[Box] = [(slice(0, 1),) * 3]
        elif is_small:
            tiles = small_tiles(cells.whole(grid), count)
        else:
            tiles = cells.sample(grid, isinstance(initial, FromFile | Random) or bool(grid.inside_file))
        checked = group_tiles(job, group, tiles)
        parts = (values if inside is None else values[:, inside] for _, values, inside in checked)
    ranges = np.array([(values.min(), values.max()) for values in parts if values.size] or group.wells)
    return ranges.min(), ranges.max()


def _placed(job: Job, group: FieldGroup) -> Start:
    """The group's start, with an emulsion turned into its drops."""
    with _refusing(job, group, "initial."):
        return (
            emulsion_drops(job.grid, group.initial) if isinstance(group.initial, Emulsion) else group.initial
        )


@contextmanager
def _refusing(job: Job, group: FieldGroup, table: str) -> Iterator[None]:
    try:
        yield
    except BadKey as error:
        raise InputError(f"{job.source or job.name}: {group.key(table + error.key)}: {error}") from None


def _bounded(grid: GridSettings, box: Box) -> Box:
    return tuple(slice(*part.indices(n)[:2]) for part, n in zip(box, cells.grid_shape(grid), strict=True))


def small_tiles(box: Box, fields: int) -> Iterator[Box]:
    return cells.tiles(box, cells.TILE_CELLS // min(fields, 8))


def group_tiles(
    job: Job, group: FieldGroup, tiles: Iterable[Box], make: Callable[[Box], np.ndarray] | None = None
) -> Iterator[tuple[Box, np.ndarray, np.ndarray | None]]:
    """For each tile the members' values, stacked; and which cells are inside, if there is a shape."""
    with ExitStack() as files:
        make = make or (_two_grains(job, group) if group.is_sparse else _maker(job, group, files))
        level_set = files.enter_context(open_level_set(job)) if job.grid.shape_key else None
        for tile in tiles:
            values, inside = make(tile), level_set(tile) > 0 if level_set else None
            if inside is not None:
                values = np.where(inside, values, 1 / len(group.members))  # which passes the checks
            _require_finite(job, group, tile, values)
            if group.sum_to_one:
                values = _summing_to_one(job, group, tile, values)
            yield tile, values if inside is None else np.where(inside, values, group.wells[0]), inside


def _maker(job: Job, group: FieldGroup, files: ExitStack) -> Callable[[Box], np.ndarray]:
    grid, initial, count = job.grid, _placed(job, group), len(group.members)
    indices = range(count)
    each: list[Callable[[Box], np.ndarray]]
    match initial:
        case Grains():
            return _grains(job, group, initial, files)
        case NoStart():
            require_start(job)
        case Drops():  # dealt to the members in turn
            drops = list(zip(initial.centers, initial.radii, strict=True))
            each = [partial(_drops, grid, group.wells, drops[k::count], initial.width) for k in indices]
        case FromFormula():
            each = [partial(_formula, job, initial.formula, k + 1) for k in indices]
        case Random():
            each = [partial(_random, grid, initial, _stream(job, member)) for member in group.members]
        case FromFile():
            each = files.enter_context(open_fields(job, group))
    return lambda tile: np.stack([make(tile) for make in each]) if len(each) > 1 else each[0](tile)[None]


def _two_grains(job: Job, group: FieldGroup) -> Callable[[Box], np.ndarray]:
    """For the checks of a sparse family: to a formula, any grain is as good as the first."""

    def make(tile: Box) -> np.ndarray:
        has_grain = np.ones(cells.box_shape(tile))
        if getattr(group.initial, "path", None):
            has_grain *= grain_numbers(job, group, tile) >= 0
        return np.stack([group.wells[1] * has_grain, 0 * has_grain])

    return make


def _grains(job: Job, group: FieldGroup, grains: Grains, files: ExitStack) -> Callable[[Box], np.ndarray]:
    from distpf.initial.grains import grain_members

    with _refusing(job, group, ""):
        member_at = (
            files.enter_context(open_members(job, group))
            if grains.path
            else grain_members(job.grid, grains, len(group.members))
        )

    (low, high), indices = group.wells, np.arange(len(group.members)).reshape(-1, 1, 1, 1)

    def make(tile: Box) -> np.ndarray:
        member = member_at(tile)
        is_shared = (member < 0) & group.sum_to_one  # a cell with no grain
        return np.where((member == indices) | is_shared, high, low)

    return make


def _drop_extremes(grid: GridSettings, wells: tuple[float, ...], drops: Drops) -> Iterator[np.ndarray]:
    """The matrix, and each drop at the cell nearest its centre."""
    yield np.array(wells[0])
    for center, radius in zip(drops.centers, drops.radii, strict=True):
        tile = [slice(0, 1)] * 3
        for axis, (x, n) in enumerate(zip(center, grid.cells, strict=True)):
            i = (x - grid.origin[axis]) // grid.spacing[axis]
            i = int(i % n if grid.boundary[axis] == "periodic" else min(max(i, 0), n - 1))
            tile[2 - axis] = slice(i, i + 1)
        yield _drops(grid, wells, [(center, radius)], drops.width, tuple(tile))


def _formula(job: Job, text: str, number: int, tile: Box) -> np.ndarray:
    return formula_of(job, text).evaluate(**cells.centres(job.grid, tile), t=0, i=number)


def _drops(
    grid: GridSettings,
    wells: tuple[float, ...],
    drops: list[tuple[tuple[float, ...], float]],
    width: float,
    tile: Box,
) -> np.ndarray:
    """The paper's profile: 1 inside, tanh((R − r)/width) in a rim of that width, 0 outside."""
    centres = cells.centres(grid, tile).values()
    u = np.zeros(cells.box_shape(tile))
    for center, radius in drops:
        offsets = [x - c for x, c in zip(centres, center, strict=True)]
        for offset, size, boundary in zip(offsets, grid.size, grid.boundary, strict=True):
            if boundary == "periodic":
                offset -= size * np.round(offset / size)
        # Only the drop's bounding box is visited, so thousands of drops stay cheap.
        near = [np.flatnonzero(np.abs(offset) <= radius) for offset in offsets]
        if not all(len(indices) for indices in near):
            continue
        window = np.ix_(*[np.arange(1)] * (3 - grid.ndim), *reversed(near))
        r = np.sqrt(sum(offset.ravel()[i] ** 2 for offset, i in zip(offsets, window[::-1], strict=False)))
        rim = np.tanh((radius - r) / width) if width else 0.0
        u[window] = np.maximum(u[window], np.where(r <= radius - width, 1.0, rim))
    low, high = wells
    return low * (1 - u) + high * u  # exactly the wells at u = 0 and 1


def _stream(job: Job, member: str) -> int:
    """The upper half of a field's Philox key. It goes by name, so adding a field changes no other."""
    digest = hashlib.sha256(member.encode()).digest()
    return model_of(job).naming.either(0, int.from_bytes(digest[:8], "little"))


def _random(grid: GridSettings, random: Random, which: int, tile: Box) -> np.ndarray:
    """Cell n of the grid takes draw n of one Philox stream, which can be entered anywhere."""
    _, ny, nx = cells.grid_shape(grid)
    z, y, x = tile
    bits = np.empty([part.stop - part.start for part in tile], dtype=np.uint64)
    stream = np.random.Philox(key=random.seed + (which << 64))
    state = stream.state
    for k, j in itertools.product(range(z.start, z.stop), range(y.start, y.stop)):
        state["state"]["counter"][0], skip = divmod((k * ny + j) * nx + x.start, 4)  # four draws a count
        stream.state = state
        bits[k - z.start, j - y.start] = stream.random_raw(skip + bits.shape[2])[skip:]
    uniform = (bits >> np.uint64(11)) * math.ldexp(1, -52) - 1
    return random.mean + random.amplitude * uniform


def _summing_to_one(job: Job, group: FieldGroup, tile: Box, values: np.ndarray) -> np.ndarray:
    initial, total = group.initial, sum(values[1:], values[0])  # in one order, whatever the tile
    if isinstance(initial, Random):
        keeps_sign = initial.mean > 0 and initial.mean >= initial.amplitude
        return values / total if keeps_sign else values + (1 - total) / len(values)
    miss = abs(total - 1)
    if (far := total <= 0 if isinstance(initial, Grains) else miss > _NEARLY_ONE).any():
        cell, place = cells.first_place(job.grid, tile, far)
        fix = "Make them add up to 1" if not isinstance(initial, Grains) else "Set the wells to [0.0, 1.0]"
        raise InputError(
            f"{job.source or job.name}: {group.key('initial')}: the members add up to {total[cell]:.4g} at "
            f"{place}. {fix}, or remove {group.key('sum_to_one')}."
        )
    return np.where(miss < 1e-14, values, values / total)  # a run's copy of its start stays as it is


def _require_finite(job: Job, group: FieldGroup, tile: Box, values: np.ndarray) -> None:
    for member, field in zip(group.members, values, strict=True):
        if not (finite := np.isfinite(field)).all():
            cell, place = cells.first_place(job.grid, tile, ~finite)
            key = group.key("initial" + _BLAMED.get(str(group.initial.kind), ""))
            raise InputError(
                f"{job.source or job.name}: {key}: "
                f"{model_of(job).naming.either('the field', member)} is {field[cell]} at {place}. "
                f"Make it finite in every cell{' of the shape' if job.grid.shape_key else ''}."
            )
