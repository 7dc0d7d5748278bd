"""Memory, and the time to start."""

import math
import resource
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
from measuring import DISTPF, ENVIRONMENT, JOBS, apart, coarsening_job, report

import distpf
from distpf.job.loading import dump_job


def peak_bytes_a_cell(scheme: str, cells: list[int], settings: dict[str, Any]) -> float:
    """Of the whole process, interpreter and libraries included, with snapshots and a checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        job = coarsening_job(scheme, cells, output_directory=folder, **settings)
        distpf.run(job, quiet=True)
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / math.prod(cells)


def growth(method: str) -> int:
    """Resident bytes that a run with output gains from step 2,000 to step 12,000."""
    with tempfile.TemporaryDirectory() as folder:
        path, series = Path(folder, "job.toml"), Path(folder, "run", "series.csv")
        settings = {"time_step": 0.1, "output_every": 100, "solver_method": method}
        path.write_text(dump_job(coarsening_job("AC-L1-SAV", [128, 128], time_end=1400, **settings)))
        resident = []
        with psutil.Popen([*DISTPF, "run", path, "-o", series.parent, "-q"], env=ENVIRONMENT) as process:
            for steps in (2_000, 12_000):
                while process.poll() is None and not (
                    series.exists() and series.read_text().count("\n") > steps
                ):
                    time.sleep(0.05)
                resident.append(process.memory_info().rss)
    return int(resident[1] - resident[0])


def seconds_to_first_step(launcher: list[str]) -> float:
    """Until a run that may take only one step says that it has stopped."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, *DISTPF, "run", str(JOBS / "two-drops.toml"), "-o", folder]
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--set=time.wall_limit=1e-6"], stderr=subprocess.PIPE, env=ENVIRONMENT
        ) as process:
            assert process.stderr
            next(line for line in process.stderr if b"stopped at its wall limit" in line)
            seconds = time.perf_counter() - start
            process.communicate(timeout=60)
    return seconds


def warm_peak(scheme: str, cells: list[int], settings: dict[str, Any]) -> float:
    """Compiling takes memory too, so a small grid goes first."""
    apart(peak_bytes_a_cell, scheme, [32] * 3, settings)
    return float(apart(peak_bytes_a_cell, scheme, cells, settings))


def memory() -> None:
    """The fixed step is so large that it is warned of at once, and then is never audited."""
    fixed, automatic = {"time_end": 21, "output_every": 11}, {"time_end": 0.02, "time_step": "auto"}
    multigrid, varying = {"solver_method": "multigrid"}, {"model_mobility": "0.25 + 3*phi*(1 - phi)"}
    cases = [(scheme, "", fixed) for scheme in ("AC-L1-SAV", "AC-L2-SAV", "CH-SAV", "AC-L2-EQ")]
    cases += [("CH-SAV", ", automatic steps", automatic)]
    cases += [("CH-SAV", ", automatic steps, varying M", automatic | varying)]
    cases += [(scheme, ", multigrid", fixed | multigrid) for scheme in ("AC-L1-SAV", "CH-SAV")]
    for scheme, remark, settings in cases:
        cells = [128 if "multigrid" in remark else 256] * 3
        report(f"{scheme}, {cells[0]}³{remark}", f"{warm_peak(scheme, cells, settings):.1f}", "bytes a cell")


def main() -> None:
    memory()
    for method in ("transform", "multigrid"):
        report(f"growth over 10,000 steps, {method}", growth(method) / 1e6, "MB", "flat")
    for label, launcher in (("1 rank", []), ("2 ranks", ["mpiexec", "-n", "2"])):
        seconds = statistics.median(seconds_to_first_step(launcher) for _ in range(5))
        report(f"launch to the first step and a checkpoint, {label}", seconds, "s", "≤ 2")


if __name__ == "__main__":
    main()
