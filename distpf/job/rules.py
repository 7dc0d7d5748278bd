"""The rules that tie one table of a job to another. Each raises BadKey with the whole dotted key."""

import math

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.job import grain_rules
from distpf.job.anisotropy import check_anisotropy
from distpf.job.elastic_rules import check_elasticity
from distpf.job.field_tables import (
    FieldTable,
    Varying,
    field_tables,
    formula_of,
    measured,
    member_list,
    written_formulas,
)
from distpf.job.initial import Drops, Grains
from distpf.job.limits import MAX_SNAPSHOTS
from distpf.job.tables import Tables
from distpf.job.values import BadKey
from distpf.spelling import show

_PASSIVE = ("diffusion", "fixed")
_SAMPLES = 33  # along each axis of a wall, and in time


def check(job: Tables) -> None:
    _check_formulas(job)
    every = tuple(field_tables(job))
    for group in every:
        _check_motion(job, group, every)
        if group.sum_to_one:
            _check_sum_to_one(job, group)
        check_anisotropy(job, group)
        _check_initial(job, group)
        for side in group.walls:
            _check_wall(job, group, side)
    check_elasticity(job)
    _check_scheme(job, every)
    _check_snapshots(job)
    _check_analysis(job, every)
    grain_rules.check(job, every)


def _check_formulas(job: Tables) -> None:
    fields = {*member_list(job), *(job.fields or ())}
    for name in job.define or ():
        if name in fields:
            raise BadKey(f"define.{name}", "is already the name of a field. Choose another.")
    for written in written_formulas(job):
        formula = written.checked()
        if written.key == "model.potential" and not formula.used & fields and _is_pushed(job):
            name = member_list(job)[0]
            raise BadKey(
                written.key,
                f"does not depend on {'any field' if job.fields else name}. "
                f'Write a formula such as "{name}^2*(1 - {name})^2".',
            )
        if written.key == "grid.inside" and formula.constant is not None and formula.constant <= 0:
            raise BadKey(
                written.key, "is nowhere positive, so the domain is empty. Write a formula in x, y, z."
            )


def _is_pushed(job: Tables) -> bool:
    return not job.fields or any(own.equation not in _PASSIVE for own in job.fields.values())


def _check_motion(job: Tables, group: FieldTable, every: tuple[FieldTable, ...]) -> None:
    is_passive = group.equation_name in _PASSIVE
    if isinstance(group.mobility, float) and (group.mobility < 0 or not (group.mobility or is_passive)):
        least = "0 or more" if job.fields else "greater than 0"
        raise BadKey(group.key("mobility"), f"must be {least}, not {group.mobility:g}.")
    if job.fields and job.model.potential is None and not is_passive:
        raise BadKey("model.potential", f"is missing. Add it: {group.name} moves so as to lower it.")
    late = {"t"}.union(*({one.name, *one.members} for one in every if one.equation_name == "diffusion"))
    for name in sorted(late.intersection(used for rate in group.rates for used in rate.quantity.used)):
        raise BadKey(
            group.key("source"),
            f"rate(...) cannot hold {name}. It takes the fields that follow Allen-Cahn or Cahn-Hilliard.",
        )


def _check_sum_to_one(job: Tables, group: FieldTable) -> None:
    """The sum is kept by taking the members' mean off their forces, so all must answer a force alike."""

    def refuse(other: str, fix: str) -> None:
        raise BadKey(group.key("sum_to_one"), f"cannot go with {other}. {fix}")

    if (group.count or 1) < 2:
        raise BadKey(group.key("sum_to_one"), f"needs a family. Set {group.key('count')} to 2 or more.")
    if group.constraint != "none" and group.volume_order > 0:
        refuse(f"a constraint with {group.key('volume_order')} above 0", "Set that to 0.")
    if group.source is not None:
        refuse(f"{group.key('source')}, which would change the sum", "Remove one of them.")
    if job.noise is not None or group.amplitude is not None:
        refuse("[noise], which would change the sum", "Remove one of them.")
    for side, wall in group.walls.items():
        key = next(iter(wall))
        why = "is defined for one field on its own" if key == "contact_angle" else "would change the sum"
        refuse(f"{group.key(f'walls.{side}.{key}')}, which {why}", "Remove one of them.")
    if isinstance(group.mobility, Formula) and group.mobility.free & {group.name, "i"}:
        refuse(
            f"a {group.key('mobility')} that differs between members",
            f"Use {group.name} and i only inside sum(...).",
        )


def _check_initial(job: Tables, group: FieldTable) -> None:
    axes, initial = "xyz"[: job.grid.ndim], group.initial
    if isinstance(initial, Drops):
        for center in initial.centers:
            if len(center) != len(axes):
                raise BadKey(
                    group.key("initial.centers"),
                    f"{show(center)} is not a point of this {len(axes)}D grid. "
                    f"Write a list of points: [[{', '.join(axes)}], ...].",
                )
    if isinstance(initial, Grains):
        if (group.count or 1) < 2:
            where = f"Set {group.key('count')} to" if job.fields else "Use [fields.eta] with a count of"
            raise BadKey(group.key("initial.kind"), f'"grains" needs a family. {where} 2 or more.')
        if initial.count and initial.count > (cells := math.prod(job.grid.cells)):
            raise BadKey(group.key("initial.count"), f"is more than the {cells:,} cells. Use fewer grains.")


def _check_wall(job: Tables, group: FieldTable, side: str) -> None:
    grid, table, given = job.grid, group.key(f"walls.{side}"), group.walls[side]
    if side == "solid":
        if not grid.shape_key:
            raise BadKey(
                table, "is the surface of a shape. Add grid.inside or grid.inside_file, or remove it."
            )
        for key in given.keys() - {"contact_angle"}:
            raise BadKey(
                f"{table}.{key}", "is for the box's sides. A shape's surface takes only contact_angle."
            )
    elif (axis := "xyz".index(side[0])) >= grid.ndim:
        raise BadKey(table, f"this {grid.ndim}D grid has no {side[0]} axis. Remove it, or name another side.")
    elif grid.boundary[axis] != "no-flux":
        what = "has no walls" if grid.boundary[axis] == "periodic" else "has its own law for the walls"
        raise BadKey(
            table,
            f'the {side[0]} axis is "{grid.boundary[axis]}", which {what}. Make its boundary "no-flux".',
        )
    written = getattr(job.fields[group.name].walls, side).given if job.fields else given
    for key in written.keys() - {
        "flux",
        "value" if group.equation_name == "diffusion" else "chemical_potential",
    }:
        if group.equation_name == "diffusion" and group.mobility:
            raise BadKey(f"{table}.{key}", "is not for diffusion. Give the wall a `value` or a `flux`.")
        if not group.gamma1 and group.mobility:
            raise BadKey(
                f"{table}.{key}",
                f"acts through the gradient energy, and {group.key('gamma1')} is 0. Remove one.",
            )
    for key in ("flux", "chemical_potential"):
        if key in given and group.equation_name == "allen-cahn":
            raise BadKey(
                f"{table}.{key}",
                f'needs {group.key("equation")} = "cahn-hilliard". Set that, or hold a `value`.',
            )
    if "contact_angle" in given:
        _check_angle(job, group, side, given["contact_angle"])


def _check_angle(job: Tables, group: FieldTable, side: str, angle: Varying) -> None:
    key = group.key(f"walls.{side}.contact_angle")
    for degrees in [angle] if isinstance(angle, float) else _extremes_on(job, group, side, angle):
        if not 0 < degrees < 180:
            verb = "is" if isinstance(angle, float) else "reaches"
            raise BadKey(key, f"{verb} {degrees:g}. Give degrees between 0 and 180, and neither of those.")
    if formula_of(job, job.model.potential or 0).coupled(member_list(job)) & set(group.members):
        raise BadKey(
            key,
            f"is not defined for {group.name}, which model.potential couples to another field. It needs a "
            f"potential that is a part in {group.members[0]} alone plus a part without it. Remove this.",
        )


def _extremes_on(job: Tables, group: FieldTable, side: str, formula: Formula) -> list[float]:
    """Of a formula over a side of the box and over the run, sampled. A shape's walls are not known here."""
    import numpy as np

    grid = job.grid
    if grid.shape_key:
        return []
    points = {"t": np.linspace(0, job.time.end, _SAMPLES), "i": np.arange(group.count or 1) + 1.0}
    for name, low, size, h in zip("xyz", grid.origin, grid.size, grid.spacing, strict=False):
        across = np.array([low + size * side.endswith("high")])
        points[name] = across if name == side[0] else np.linspace(low + h / 2, low + size - h / 2, _SAMPLES)
    used = sorted(formula.used)
    values = formula.evaluate(**dict(zip(used, np.ix_(*(points[name] for name in used)), strict=True)))
    return [values.min(), values.max()]


def _check_scheme(job: Tables, every: tuple[FieldTable, ...]) -> None:
    scheme = job.scheme
    if scheme.exact_volume and all(group.constraint != "lagrange" for group in every):
        where = "a field with constraint" if job.fields else "model.constraint"
        raise BadKey("scheme.exact_volume", f'needs {where} = "lagrange". Set that, or remove this.')
    if scheme.quadratization == "natural" and scheme.method == "eq" and job.model.potential:
        raise BadKey(
            "scheme.quadratization",
            '"natural" with EQ needs the built-in double well. Use "shifted", or scheme.method = "sav".',
        )


def _check_analysis(job: Tables, every: tuple[FieldTable, ...]) -> None:
    if job.analysis is None:
        return
    try:
        name, members, table = measured(job, every)
    except InputError as error:
        raise BadKey("analysis.field", f"{error}.") from None
    if table.is_sparse and name != table.name:
        raise BadKey("analysis.field", f"is only a part of what is known of the grains. Name {table.name}.")
    if len(members) > 1 and job.analysis.droplet_phase == "lower":
        raise BadKey(
            "analysis.droplet_phase",
            f"is for one field, and {name} is a family. Remove it, or change analysis.field.",
        )


def _check_snapshots(job: Tables) -> None:
    if (count := job.output.snapshot_count(job.time.end)) > MAX_SNAPSHOTS + 1:
        key = next(key for key in ("every", "times", "per_decade") if getattr(job.output, key))
        raise BadKey(
            f"output.{key}",
            f"asks for {count:.6g} snapshots and the limit is {MAX_SNAPSHOTS:,}. Write them less often.",
        )
