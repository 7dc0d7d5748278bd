"""The content of status.json: where a run is, how long it has left, and where its time has gone."""

import math
import os
import platform
import socket
import sys
from collections import deque
from collections.abc import Mapping
from datetime import datetime, timezone
from time import monotonic
from typing import Any

from distpf import __version__
from distpf.errors import DistpfError, InputError, NumericalError
from distpf.job import Job
from distpf.model import model_of
from distpf.simulation.loop import Loop
from distpf.storage import series


class Reporter:
    """Timings are this rank's, and count from the start of this session, not of the run."""

    def __init__(self, job: Job, ranks: int) -> None:
        self._job, self._ranks = job, ranks
        self._created, self._started_at = monotonic(), _now()
        self.first_step = 0
        self._series_version = 1 if series.columns(job) == series.COLUMNS else series.FORMAT_VERSION
        self._is_by_field = model_of(job).naming.is_by_field
        kept = [g for g in model_of(job).groups if (g.holds_volume and g.is_closed) or not self._is_by_field]
        self._kept = [name for group in kept for name in group.members]
        self._recent: deque[tuple[float, float]] = deque(maxlen=100)  # of (wall time, simulated time)

    def sample(self, loop: Loop) -> None:
        self._recent.append((monotonic(), loop.time))

    def status(
        self, loop: Loop, timings: Mapping[str, float], state: str, reason: str | BaseException | None
    ) -> dict[str, Any]:
        failure = None
        if isinstance(reason, BaseException):
            kinds = {InputError: "input", NumericalError: "numerical"}
            failure = next((name for kind, name in kinds.items() if isinstance(reason, kind)), "system")
            reason = str(reason) if isinstance(reason, DistpfError) else f"{type(reason).__name__}: {reason}"
        wall = monotonic() - self._created
        parts = {**timings, "other": max(0.0, wall - sum(timings.values()))}
        return {
            "state": state,
            "reason": reason,
            "failure": failure,
            "name": self._job.name,
            "scheme": loop.stepper.name,
            "step": loop.steps,
            "time": loop.time,
            "end": loop.end,
            "dt": loop.dt,
            **self._physics(loop),
            "seconds_left": self._seconds_left(loop.end) if state == "running" else None,
            "ranks": self._ranks,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": self._started_at,
            "updated": _now(),
            "first_step": self.first_step,
            "wall_seconds": round(wall, 4),
            "timings": {name: round(seconds, 4) for name, seconds in parts.items()},
            "solver_steps": dict(loop.stepper.solver_steps),
            "step_limits": dict(loop.stepper.step_limits.most_common()),
            "versions": _versions(),
            "series_format_version": self._series_version,
        }

    def _physics(self, loop: Loop) -> dict[str, Any]:
        """Of several fields, the drift is the largest among those whose equation keeps their volume."""
        several, names = self._is_by_field, ("energy", "modified_energy", "volume", "volume_drift")
        report = getattr(loop.stepper, "report", None)  # there is none if the start failed
        if not (report and all(map(math.isfinite, (report.energy, report.modified_energy, *report.volumes)))):
            return dict.fromkeys((*names, "volumes") if several else names)
        first = loop.stepper.initial_volumes
        volumes = dict(zip(first, map(float, report.volumes), strict=True))
        drifts = [float((volumes[name] - first[name]) / (abs(first[name]) or 1.0)) for name in self._kept]
        energies = map(float, (report.energy, report.modified_energy))
        drift = max(drifts, key=abs, default=None)
        found = dict(zip(names, (*energies, None if several else volumes["phi"], drift), strict=True))
        return {**found, "volumes": volumes} if several else found

    def _seconds_left(self, end: float) -> float | None:
        """At the recent pace, since automatic steps grow as a run goes on."""
        if len(self._recent) < 2:
            return None
        (wall_then, time_then), (wall, time) = self._recent[0], self._recent[-1]
        return round((end - time) * (wall - wall_then) / (time - time_then), 1) if time > time_then else None


def _versions() -> dict[str, str]:
    import h5py
    from mpi4py import MPI
    from petsc4py import PETSc

    libraries = ("numpy", "scipy", "numba", "mpi4py", "petsc4py", "h5py")
    vendor, release = MPI.get_vendor()
    return {
        "distpf": __version__,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in libraries if name in sys.modules},
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "hdf5": h5py.version.hdf5_version,
    }


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")
