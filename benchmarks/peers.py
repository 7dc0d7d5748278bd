"""distpf against py-pde, FiPy and evoxels. Every program has one core.

The peers come from PyPI, into an environment of their own. Each is tried at several settings, and its
fastest that is accurate enough counts. Arguments pick comparisons by a part of their function's name.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from measuring import DISTPF, ENVIRONMENT, JOBS, REPOSITORY, apart, report, run, seconds_of, warm_step

import distpf

PEERS = Path(os.environ.get("DISTPF_PEERS", REPOSITORY / "build" / "peers"))
PROGRAMS = Path(__file__).with_name("peer_programs")
PACKAGES = ("py-pde", "jax", "fipy", "evoxels")
PFHUB_ENERGY = 73.82
# Backend, solver, step. The fixed steps are 98% of forward Euler's limit of stability; 0 is adaptive.
PFHUB_SETTINGS = [
    ("jax", "euler", 2.8e-3),
    ("numba", "euler", 2.8e-3),
    ("jax", "euler", 0),
    ("jax", "runge-kutta", 0),
]
DROPS_SETTINGS = [("jax", "euler", 3.6e-4), ("numba", "euler", 3.6e-4)]
# The two average a face's mobility differently, so each is held to its own converged energy.
SURFACE_ENERGY = 24_888  # by time.tolerance = 4e-6 and solver.rtol = 1e-6
EVOXELS_ENERGY = 24_829  # extrapolated from its steps of 0.5 and 0.25
EVOXELS_STEPS = (1, 0.4, 0.25)
FIPY_SOLVERS = ["LinearBicgstabSolver", "LinearGMRESSolver", "LinearLUSolver"]


def install(packages: Sequence[str] = PACKAGES) -> None:
    def versions() -> list[str]:
        lines = run([PEERS / "bin/pip", "freeze"])[1].split()
        return [line for line in lines if line.lower().partition("==")[0] in packages]

    if not PEERS.exists():
        run([sys.executable, "-m", "venv", PEERS])
    if len(versions()) < len(packages):
        run([PEERS / "bin/pip", "install", *packages])
    print("  " + ", ".join(versions()))


def processor_seconds(command: Sequence[object], *arguments: Any, **options: Any) -> tuple[float, str]:
    """Of a whole process, with what it printed. Other users of the core do not count."""
    before = os.times()
    printed = run(command, *arguments, **options)[1]
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system,
        printed,
    )


def with_distpf(problem: str, folder: Path, *settings: str, runs: int = 3) -> tuple[float, np.ndarray]:
    """The median time of whole runs, and the last field. The first is left in start.npy."""
    command = [*DISTPF, "run", JOBS / f"{problem}.toml", "-o", folder / "run", "--overwrite"]
    command += [f"--set={text}" for text in settings]
    seconds = statistics.median(processor_seconds(command)[0] for _ in range(runs))
    snapshots = distpf.open_run(folder / "run").snapshots
    np.save(folder / "start.npy", snapshots[0].read())
    return seconds, snapshots[-1].read()


def with_peer(
    program: str, folder: Path, *arguments: object, timeout: float = 900
) -> tuple[float, str, np.ndarray]:
    command = [PEERS / "bin/python", PROGRAMS / program, *arguments, folder / "start.npy", folder / "end.npy"]
    is_double = program != "with_evoxels.py"  # single precision is its default
    settings = {"JAX_ENABLE_X64": str(int(is_double)), "FIPY_SOLVERS": "scipy"}
    seconds, printed = processor_seconds(command, timeout, env=ENVIRONMENT | settings)
    return seconds, printed, np.load(folder / "end.npy")


def pfhub_energy(phi: np.ndarray) -> float:
    gradient = sum(np.sum(np.diff(phi, axis=axis) ** 2) for axis in (0, 1))
    return float(gradient + 5 * np.sum(((phi - 0.3) * (0.7 - phi)) ** 2))


def rms(field: np.ndarray) -> float:
    return math.sqrt(np.mean(field**2))


def whole_pfhub(folder: Path) -> None:
    ours, phi = with_distpf("pfhub-1b", folder)
    report(f"PFHub 1b, distpf (energy {pfhub_energy(phi):.2f})", ours, "s")
    best = 900.0
    for backend, solver, step in PFHUB_SETTINGS:
        label = f"PFHub 1b, py-pde, {backend}, {solver}, step {step or 'adaptive'}"
        try:
            seconds, _, phi = with_peer(
                "with_py_pde.py", folder, "pfhub-1b", backend, solver, step, timeout=best
            )
        except subprocess.TimeoutExpired:
            report(label, "slower")
            continue
        report(f"{label} (energy {pfhub_energy(phi):.2f})", seconds, "s")
        if abs(pfhub_energy(phi) / PFHUB_ENERGY - 1) < 0.005:
            best = seconds
    report("PFHub 1b against py-pde's best", best / ours if best < 900 else math.nan, "times faster", "≥ 12")


def pfhub_step() -> float:
    with distpf.Simulation(distpf.load_job(JOBS / "pfhub-1b.toml", {"time.step": 0.1})) as simulation:
        simulation.run(until=20)
        step = warm_step(simulation)
        return statistics.median(seconds_of(step, time.process_time) for _ in range(2000))


def one_pfhub_step(folder: Path) -> None:
    """Steps of 0.1, the largest that gives the right pattern, from the separated field at t = 20."""
    _, start = with_distpf("pfhub-1b", folder, "time.end=20", "output.times=")
    _, expected = with_distpf("pfhub-1b", folder, "time.end=20.5", "output.times=")
    np.save(folder / "start.npy", start)
    ours, best = apart(pfhub_step), math.inf
    report("a PFHub 1b step, distpf", 1e3 * ours, "ms")
    for solver in FIPY_SOLVERS:
        _, printed, phi = with_peer("with_fipy.py", folder, solver, 0.1, 5)
        is_right = rms(phi - expected) < 0.1 * rms(start - expected)
        report(f"a PFHub 1b step, FiPy, {solver}{'' if is_right else ' (wrong)'}", 1e3 * float(printed), "ms")
        best = min(best, float(printed)) if is_right else best
    report("a step against FiPy's best", best / ours, "times faster", "≥ 500")


def two_drops(folder: Path) -> None:
    """distpf's step is shortened until it is as accurate as py-pde, whose step stability sets."""
    _, exact = with_distpf("two-drops", folder, "time.step=1e-4", runs=1)
    trials = [with_peer("with_py_pde.py", folder, "two-drops", *settings) for settings in DROPS_SETTINGS]
    theirs, error = min((seconds, rms(phi - exact)) for seconds, _, phi in trials)
    report(f"two drops, py-pde (RMS error {error:.1e})", theirs, "s")
    for step in ("auto", 2e-3, 1.6e-3, 1.25e-3, 1e-3, 8e-4, 5e-4):
        ours, phi = with_distpf("two-drops", folder, f"time.step={step}")
        report(f"two drops, distpf, step {step} (RMS error {rms(phi - exact):.1e})", ours, "s")
        if rms(phi - exact) <= error:
            report("two drops against py-pde, at equal accuracy", theirs / ours, "times faster")
            break


def surface_energy(phi: np.ndarray) -> float:
    phi = phi.astype(float)
    gradient = sum(np.sum((np.roll(phi, 1, axis) - phi) ** 2) for axis in range(3))
    return float(3 * gradient + 3 * np.sum((phi * (1 - phi)) ** 2))


def evoxels_default(folder: Path) -> None:
    """evoxels' step is shortened until its energy is within 0.5%."""
    ours, phi = with_distpf("surface-diffusion", folder)
    error = surface_energy(phi) / SURFACE_ENERGY - 1
    report(f"surface diffusion, distpf (energy {error:+.2%})", ours, "s")
    if abs(error) > 0.005:
        sys.exit("distpf's energy is off by more than 0.5%")
    for step in EVOXELS_STEPS:
        theirs, _, phi = with_peer("with_evoxels.py", folder, step)
        error = surface_energy(phi) / EVOXELS_ENERGY - 1
        report(f"surface diffusion, evoxels, step {step} (energy {error:+.2%})", theirs, "s")
        if abs(error) < 0.005:
            report("surface diffusion against evoxels", theirs / ours, "times as fast", "≥ 1")
            break


def ripening(folder: Path) -> None:
    """PFHub 2a. py-pde's steps are all alike, so its time to t = 1000 is scaled from two short runs."""
    command = [*DISTPF, "run", JOBS / "pfhub-2a.toml", "-o", folder / "run", "--overwrite"]
    processor_seconds([*command, "--set=time.end=0.01"])  # compiles
    ours, finished = processor_seconds(command)[0], distpf.open_run(folder / "run")
    report(f"PFHub 2a, distpf (energy {finished.series['energy'][-1]:.1f})", ours, "s")
    start, early = (
        np.array([each.read(field=name) for name in each.fields]) for each in finished.snapshots[:3:2]
    )
    np.save(folder / "start.npy", start)
    (short, _, _), (long, _, end) = (
        with_peer("with_py_pde_2a.py", folder, "jax", 1.75e-3, t) for t in (1, 10)
    )
    assert rms(end - early) < 0.01
    report("PFHub 2a, py-pde, jax", theirs := short + (long - short) * 111, "s")  # numba is far slower here
    report("PFHub 2a against py-pde", theirs / ours, "times faster", "≥ 10")


def main() -> None:
    install()
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with tempfile.TemporaryDirectory() as folder:
        for comparison in (whole_pfhub, one_pfhub_step, two_drops, evoxels_default, ripening):
            if not sys.argv[1:] or any(word in comparison.__name__ for word in sys.argv[1:]):
                comparison(Path(folder))
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    main()
