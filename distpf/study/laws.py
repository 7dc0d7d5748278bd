"""How well a run's series keeps the laws of its scheme."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distpf.checks.resolution import CELLS_ACROSS_INTERFACE, coarsest_spacing, thinnest_interface
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import barrier_energy, energy_scale
from distpf.solvers.planning.rates import tolerance

Series = Mapping[str, np.ndarray]

_ROUND_OFF = 1e-10  # relative, with room for what a million steps accumulate
_CLOSE = 0.05


class Check(NamedTuple):
    """The worst value of a quantity, and the limit that it should keep; None if the scheme promises none."""

    worst: float
    limit: float | None
    member: str = ""  # of a family, that has the worst value

    @property
    def passed(self) -> bool | None:
        return None if self.limit is None else bool(self.worst <= self.limit)


def energy_gap(job: Job, series: Series) -> np.ndarray:
    energy = series["energy"]
    scale = energy_scale(energy, energy[:1], barrier_energy(job))
    return abs(series["modified_energy"] - energy) / np.where(scale > 0, scale, 1.0)


def volume(job: Job, series: Series, member: str) -> np.ndarray:
    return series[model_of(job).naming.column("volume", member)]


def drift(values: np.ndarray) -> np.ndarray:
    return abs(values - values[0]) / (abs(values[0]) or 1.0)


def shows_drift(job: Job, field: FieldGroup) -> bool:
    """Where fields go by name, only those that should keep their volumes are watched."""
    return field.is_closed and model_of(job).naming.either(True, field.holds_volume)


def budget(series: Series) -> dict[str, np.ndarray]:
    """Of a driven run, since its start. The first should equal the second less the third."""
    return {
        "change of energy": series["energy"] - series["energy"][0],
        "work": np.cumsum([0, *series["work"][1:]]),
        "dissipated": np.cumsum([0, *(series["dt"] * series["dissipation"])[1:]]),
    }


def check_laws(job: Job, series: Series, solved_to_rtol: bool = False) -> dict[str, Check]:
    """Those that hold for the job. Empty if no step has been taken."""
    if len(series["time"]) < 2:
        return {}
    fields, is_noisy = model_of(job).groups, model_of(job).is_noisy
    close = None if any(field.constraint == "penalty" for field in fields) else _CLOSE
    gap = {"modified − true energy": Check(energy_gap(job, series).max(), _CLOSE)}
    if "work" in series:
        first, last = ({"energy budget": Check(_imbalance(series), None if is_noisy else close)}, {})
        if is_noisy:  # the gap is that imbalance, which then drifts
            gap = {}
    else:
        solved = max(_ROUND_OFF, 100 * job.solver.rtol * solved_to_rtol)
        rise = max(np.diff(series["energy"]).max(), 0.0) / (abs(series["energy"]).max() or 1.0)
        first, last = _modified_energy(job, series, solved), {"rise of the true energy": Check(rise, close)}
    volumes = {name: check for field in fields for name, check in _volumes(job, series, field).items()}
    cell = Check(coarsest_spacing(job) / thinnest_interface(job), round(1 / CELLS_ACROSS_INTERFACE, 3))
    return {**first, **gap, **volumes, **last, "cell / interface width": cell}


def _modified_energy(job: Job, series: Series, limit: float) -> dict[str, Check]:
    scale = abs(series["modified_energy"]).max() or 1.0
    change = np.diff(series["modified_energy"] - series.get("dropped_energy", 0.0)) / scale
    dissipated = (series["dt"] * series["dissipation"])[1:] / scale
    repair = job.scheme.repair
    is_corrected = any(_is_corrected(job, field) for field in model_of(job).groups)
    falls = repair in ("none", "relax") and not is_corrected
    is_exact = falls and repair == "none"
    unsolved = tolerance(job) * dissipated if model_of(job).grains else 0.0  # their sweeps do not rescale δ
    miss = max((abs(change + dissipated) - unsolved).max(), 0.0)
    return {
        "rise of the modified energy": Check(max(change.max(), 0.0), limit if falls else None),
        "change + Δt × dissipation": Check(miss, limit if is_exact else None),
    }


def _imbalance(series: Series) -> float:
    """Over all the energy that came in, went out or was dissipated."""
    change, work, dissipated = budget(series).values()
    throughput = abs(np.diff(work)).sum() + dissipated[-1]
    at_rest = _ROUND_OFF / _CLOSE * abs(series["energy"]).max()
    return float(abs(change - work + dissipated).max() / (max(throughput, at_rest) or 1.0))


def _volumes(job: Job, series: Series, field: FieldGroup) -> dict[str, Check]:
    checks, each = {}, {member: volume(job, series, member) for member in field.stepped}
    if shows_drift(job, field):
        is_linear = field.holds_volume and field.constraint != "penalty" and field.volume_order == 0
        worst, member = max((drift(values).max(), member) for member, values in each.items())
        checks[model_of(job).naming.either("volume drift", f"volume drift of {field.name}")] = Check(
            worst,
            _ROUND_OFF if is_linear or _is_corrected(job, field) else None,
            member if field.count else "",
        )
    if field.sum_to_one and field.volume_order == 0:
        checks[f"drift of the sum of {field.name}"] = Check(
            drift(np.sum([*each.values()], 0)).max(), _ROUND_OFF
        )
    return checks


def _is_corrected(job: Job, field: FieldGroup) -> bool:
    return job.scheme.exact_volume and field.constraint == "lagrange" and field.volume_order > 0
