"""What the benchmarks share: fresh processes, a job, and the printed line."""

import inspect
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import distpf
from distpf.job import Job, job_from_dict
from distpf.model.scheme_names import SCHEMES
from distpf.storage.series import SeriesWriter

REPOSITORY = Path(__file__).resolve().parent.parent
JOBS = REPOSITORY / "jobs"
ENVIRONMENT = {
    **os.environ,
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
DISTPF = [sys.executable, "-m", "distpf"]


def report(label: str, value: float | str, unit: str = "", target: str = "") -> None:
    shown = value if isinstance(value, str) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"  {label:<58}{shown:>8} {unit:<14}{target and 'target ' + target}".rstrip(), flush=True)


def run(command: Sequence[object], timeout: float = 3600, **options: Any) -> tuple[float, str]:
    """The wall time of a whole process, and what it printed."""
    start = time.perf_counter()
    options = {"env": ENVIRONMENT, "capture_output": True, "text": True, **options}
    done = subprocess.run([str(word) for word in command], timeout=timeout, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def apart(function: Callable[..., Any], *arguments: Any, ranks: int = 1, source: Path = REPOSITORY) -> Any:
    """Call a function in fresh processes, and return rank 0's result. This process never starts MPI."""
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    call = [Path(inspect.getfile(function)).stem, function.__name__, json.dumps(arguments)]
    environment = {**ENVIRONMENT, "PYTHONPATH": str(source)}
    return json.loads(run([*launcher, sys.executable, __file__, *call], env=environment)[1])


def released(commit: str) -> Path:
    """A folder with the package as it was then."""
    if not ((folder := REPOSITORY / "build" / commit) / "distpf").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run(["sh", "-c", f'git archive {commit} distpf | tar -x -C "$0"', folder], cwd=REPOSITORY)
    return folder


def coarsening_job(scheme: str, cells: Sequence[int], **settings: Any) -> Job:
    """Separated phases at a large step, Δt M γ1/h² = 30. A setting `time_step` stands for time.step."""
    waves = ["cos(0.04*x + 1)", "cos(0.034*y + 1)", "cos(0.046*z + 1)"][: len(cells)]
    tables = {
        "grid": {"cells": cells, "size": cells},
        "model": {"equation": "allen-cahn", "gamma1": 30, "gamma2": 1},
        "initial": {"kind": "formula", "formula": f"0.5 + 0.5*tanh(3*{'*'.join(waves)} + sin(0.01*x))"},
        "time": {"end": 1e6, "step": 1},
    }
    changes = {name.replace("_", ".", 1): value for name, value in settings.items()}
    return job_from_dict(tables).replace(SCHEMES[scheme] | changes)


def seconds_of(action: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    action()
    return clock() - start


def warm_step(simulation: distpf.Simulation) -> Callable[[], None]:
    """A step with its series row. Three are taken first, to compile and to touch every page."""
    series = SeriesWriter(Path(os.devnull))

    def step() -> None:
        simulation.step()
        series.append(simulation.row.values())

    for _ in range(3):
        step()
    return step


if __name__ == "__main__":
    from importlib import import_module

    from distpf import parallel

    module, name, arguments = sys.argv[1:]
    rank = parallel.start().rank
    parallel.abort_on_uncaught_exception()
    result = getattr(import_module(module), name)(*json.loads(arguments))
    if rank == 0:
        print(json.dumps(result))
