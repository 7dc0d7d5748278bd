"""Whether a job's formulas have values at its start. `check` and `run` both refuse one that has not."""

import math
from collections.abc import Iterator

import numpy as np

from distpf.checks.elasticity import require_elastic_start
from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.grid import cells
from distpf.initial.starts import check_initial, group_tiles, small_tiles
from distpf.job import Job
from distpf.model import FieldGroup, model_of

_EVALUATED_VALUES = 2**21  # of a larger start, only a sample is put into the formulas


def require_defined(job: Job, extremes: tuple[float, float] | None = None) -> None:
    """`extremes` are those of the start, if they are known; they serve if there is one field."""
    _require_finite(job, extremes)
    if model_of(job).elasticity:
        require_elastic_start(job, _first_values(job))
    for group in model_of(job).groups:
        _require_mobile(job, group)
        for side, wall in group.walls.items():
            for key, value in wall.items():
                if isinstance(value, Formula) and side != "solid":
                    _require_valid_on_wall(job, group, side, key, value)


def _require_finite(job: Job, extremes: tuple[float, float] | None) -> None:
    """The potential, the mobilities and the sources."""
    model = model_of(job)
    formulas = [("model.potential", model.potential, model.groups[0])] if model.gamma2 is None else []
    given = ((g.key(key), getattr(g, key), g) for g in model.groups for key in ("mobility", "source"))
    formulas += [
        (g.key("noise.amplitude"), g.amplitude, g) for g in model.groups if isinstance(g.amplitude, Formula)
    ]
    formulas += [(g.key("source"), each, g) for g in model.groups for rate in g.rates for each in rate]
    formulas += [entry for entry in given if isinstance(entry[1], Formula)]
    if not formulas:
        return
    is_plain = not model.naming.is_by_field and all(each.used <= {"phi", "t"} for _, each, _ in formulas)
    for values in [{"phi": np.array(extremes or check_initial(job))}] if is_plain else _first_values(job):
        for key, formula, own in formulas:
            time = _first_time(job, key)
            differs = own.count and formula.free & {own.name, "i"}
            for number in range(1, len(own.members) + 1) if differs else [1]:
                if (undefined := ~np.isfinite(formula.evaluate(**values, t=time, i=number))).any():
                    place = _place(job, formula.used, values, int(undefined.argmax()))
                    raise InputError(
                        f"{key}: is undefined at {place}, which the initial field reaches. "
                        "Keep the field inside the formula's domain."
                    )


def _require_mobile(job: Job, group: FieldGroup) -> None:
    """One in t, x or another field may rest at first. One in φ alone would do so for good."""
    if not (isinstance(formula := group.mobility, Formula) and _is_small(job)):
        return
    if formula.used <= {"phi"} and not any((formula.evaluate(**at) > 0).any() for at in _first_values(job)):
        raise InputError(
            f"{group.key('mobility')}: is not positive anywhere on the initial field, so nothing would move. "
            f"Check it against the range of {group.name}."
        )


def _require_valid_on_wall(job: Job, group: FieldGroup, side: str, key: str, formula: Formula) -> None:
    grid, axis = job.grid, "xyz".index(side[0])
    position = grid.origin[axis] + side.endswith("high") * grid.size[axis]
    for values in _first_values(job):
        is_along = abs(values[side[0]] - position) < grid.spacing[axis]
        places = {name: values[name][is_along] for name in "xyz"[: grid.ndim]}
        places[side[0]] = np.full(is_along.sum(), position)
        for number in range(1, len(group.members) + 1):
            found = formula.evaluate(**places, t=_first_time(job, key), i=number)
            is_valid = (found > 0) & (found < 180) if key == "contact_angle" else np.isfinite(found)
            if not is_valid.all():
                wanted = "between 0 and 180" if key == "contact_angle" else "finite"
                raise InputError(
                    f"{group.key(f'walls.{side}.{key}')}: is not {wanted} on the wall at "
                    f"{_place(job, formula.used, places, int(is_valid.argmin()))}. Correct the formula."
                )


def _first_time(job: Job, key: str) -> float:
    """A step takes what flows in half way through, so that one such as 1/sqrt(t) will do."""
    return 1e-9 * job.time.end if key.endswith(("source", "flux", "chemical_potential")) else 0.0


def _is_small(job: Job) -> bool:
    return math.prod(job.grid.cells) * len(model_of(job).members) <= _EVALUATED_VALUES


def _first_values(job: Job) -> Iterator[dict[str, np.ndarray]]:
    """Fields, families and coordinates in the cells of the domain, a tile at a time."""
    every, count = model_of(job).groups, len(model_of(job).members)
    boxes = [cells.whole(job.grid)] if _is_small(job) else cells.sample(job.grid, in_blocks=True)
    tiles = [tile for box in boxes for tile in small_tiles(box, count)]
    for parts in zip(*(group_tiles(job, group, tiles) for group in every), strict=True):
        tile, _, inside = parts[0]
        inside = np.ones(cells.box_shape(tile), bool) if inside is None else inside
        values = {
            axis: np.broadcast_to(x, inside.shape)[inside]
            for axis, x in cells.centres(job.grid, tile).items()
        }
        for group, (_, stack, _) in zip(every, parts, strict=True):
            values[group.name] = stack[:, inside] if group.count else stack[0, inside]
        yield values


def _place(job: Job, used: frozenset[str], values: dict[str, np.ndarray], cell: int) -> str:
    names = used | {group.name for group in model_of(job).groups if used.intersection(group.members)}
    shown = {name: np.atleast_1d(array[..., cell]) for name, array in values.items() if name in names}
    return (
        ", ".join(f"{name} = {' '.join(f'{x:g}' for x in numbers)}" for name, numbers in shown.items())
        or "t = 0"
    )
