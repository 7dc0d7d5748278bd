"""Whether the elastic energy is defined, and has a least value: its stiffness must be positive definite."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.expressions.arrays import in_numpy
from distpf.expressions.tree import Symbol, member_names, symbols
from distpf.job import Job
from distpf.job.elasticity import COMPONENTS, TENSORS
from distpf.model import model_of
from distpf.model.elasticity import Elasticity
from distpf.model.profile import usual_value

Values = Mapping[str, Any]  # of the members and the coordinates; they broadcast

_TIMES = 65


def require_elastic_start(job: Job, tiles: Iterable[Values]) -> None:
    """A formula that no moving field enters is judged over the whole run, and any other at the start."""
    model, table = model_of(job), job.elasticity
    elasticity = model.elasticity
    assert elasticity and table
    moving = {name for group in model.groups if group.equation.moves for name in group.members}

    def times(*formulas: Formula) -> list[float]:
        used = _used(elasticity, formulas)
        return np.linspace(0, job.time.end, _TIMES if "t" in used and not used & moving else 1).tolist()

    for tile in tiles:
        values = dict(tile)
        for group in (group for group in model.groups if group.count):
            values |= zip(member_names(group.name, group.count), values.pop(group.name), strict=True)
        for time in times(*elasticity.stiffness.values()):
            require_definite(elasticity, values, time)
        for tensor in TENSORS:
            for c, formula in getattr(elasticity, tensor).items():
                for time in times(formula):
                    if (fails := ~np.isfinite(_value(formula, values, time))).any():
                        place = _place(elasticity, [formula], values, time, fails)
                        raise InputError(
                            f"{table.key(tensor, COMPONENTS[c])}: is undefined{place}. Correct the formula."
                        )


def stiffness_warnings(job: Job) -> list[str]:
    """Of the phases, which the start may not reach. In each, one field at most lies in its upper well."""
    model = model_of(job)
    if not model.elasticity:
        return []
    state = {
        axis: low + size / 2 for axis, low, size in zip("xyz", job.grid.origin, job.grid.size, strict=False)
    }
    for group in model.groups:
        state |= dict.fromkeys(
            group.members, group.wells[0] if group.equation.is_pushed else usual_value(job, group)
        )
    phases = [{member: group.wells[1]} for group in model.stages[0] for member in group.members]
    try:
        for phase in phases if any(group.sum_to_one for group in model.groups) else [{}, *phases]:
            require_definite(model.elasticity, state | phase, 0.0)
    except InputError as error:
        return [f"{str(error).partition('. Correct')[0]}; the run will end if the fields get there"]
    return []


def require_definite(elasticity: Elasticity, values: Values, time: float) -> None:
    stiffness = {key: _value(formula, values, time) for key, formula in elasticity.stiffness.items()}
    with np.errstate(all="ignore"):
        moduli = np.array(np.broadcast_arrays(*elasticity.moduli(stiffness, in_numpy)))
    if (fails := ~((moduli > 0) & np.isfinite(moduli)).all(axis=0)).any():
        place = _place(elasticity, elasticity.stiffness.values(), values, time, fails)
        raise InputError(
            f"elasticity: the stiffness is not positive definite{place}: it has {_listed(stiffness, fails)}, "
            f"and needs {elasticity.condition}. Correct it"
            + ", also for fields a little beyond their wells."
            * bool(place)
        )


def _value(formula: Formula, values: Values, time: float) -> Any:
    with np.errstate(all="ignore"):
        return np.asarray(formula.interpret({**values, "t": np.float64(time)}, in_numpy))


def _used(elasticity: Elasticity, formulas: Iterable[Formula]) -> frozenset[Symbol]:
    return frozenset().union(*(symbols(elasticity.written_out(formula)) for formula in formulas))


def _place(
    elasticity: Elasticity, formulas: Iterable[Formula], values: Values, time: float, fails: Any
) -> str:
    used = _used(elasticity, formulas)
    where = {name: value for name, value in {**values, "t": time}.items() if name in used}
    return f" at {_listed(where, fails)}" if where else ""


def _listed(values: Values, fails: Any) -> str:
    """In the first cell that fails."""
    cell = np.unravel_index(np.argmax(fails), fails.shape)
    return ", ".join(f"{name} = {np.broadcast_to(x, fails.shape)[cell]:.6g}" for name, x in values.items())
