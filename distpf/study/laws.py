"""How well a run's series keeps the laws of its scheme."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distpf.job import Job
from distpf.physics.defaults import barrier_energy, energy_scale
from distpf.physics.stability import CELLS_ACROSS_INTERFACE, coarsest_spacing, thinnest_interface

Series = Mapping[str, np.ndarray]

_ROUND_OFF = 1e-10  # relative, with room for what a million steps accumulate
_CLOSE = 0.05


class Check(NamedTuple):
    """The worst value of a quantity, and the limit that it should keep; None if the scheme promises none."""

    worst: float
    limit: float | None

    @property
    def passed(self) -> bool | None:
        return None if self.limit is None else bool(self.worst <= self.limit)


def energy_gap(job: Job, series: Series) -> np.ndarray:
    energy = series["energy"]
    scale = energy_scale(energy, energy[:1], barrier_energy(job))
    return abs(series["modified_energy"] - energy) / np.where(scale > 0, scale, 1.0)


def volume_drift(series: Series) -> np.ndarray:
    initial = series["volume"][0]
    return abs(series["volume"] - initial) / (abs(initial) or 1.0)


def check_laws(job: Job, series: Series) -> dict[str, Check]:
    """Empty if no step has been taken."""
    if len(series["time"]) < 2:
        return {}
    model, scheme = job.model, job.scheme
    scale = abs(series["modified_energy"]).max() or 1.0
    change = np.diff(series["modified_energy"]) / scale
    dissipated = (series["dt"] * series["dissipation"])[1:] / scale

    solved = max(_ROUND_OFF, 100 * job.solver.rtol)
    corrected = scheme.exact_volume and model.volume_order > 0
    falls = scheme.repair in ("none", "relax") and not corrected
    conserves = model.equation == "cahn-hilliard" or model.constraint == "lagrange"
    exact = corrected or (conserves and model.volume_order == 0)
    return {
        "rise of the modified energy": Check(max(change.max(), 0.0), solved if falls else None),
        "change + Δt × dissipation": Check(
            abs(change + dissipated).max(), solved if falls and scheme.repair == "none" else None
        ),
        "modified − true energy": Check(energy_gap(job, series).max(), _CLOSE),
        "volume drift": Check(volume_drift(series).max(), _ROUND_OFF if exact else None),
        "rise of the true energy": Check(
            max(np.diff(series["energy"]).max(), 0.0) / (abs(series["energy"]).max() or 1.0),
            None if model.constraint == "penalty" else _CLOSE,
        ),
        "cell / interface width": Check(
            coarsest_spacing(job) / thinnest_interface(job), round(1 / CELLS_ACROSS_INTERFACE, 3)
        ),
    }
