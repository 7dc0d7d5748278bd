"""One job in the queue."""

import os
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

ACTIVE = ("queued", "running")  # the other states are finished, failed, stopped and cancelled


@dataclass(frozen=True)
class Entry:
    folder: Path  # holds the frozen job, the log and the record of launches
    name: str  # the job file's stem, then "/" and the member's name in a sweep
    backend: str
    ranks: int
    priority: int
    retries: int
    directory: str  # the run directory
    submitted_from: str  # the working directory
    submitted_at: float
    id: int = 0
    state: str = "queued"
    reason: str = ""
    overtaken: int = 0  # cores that went to later jobs while this one did not fit
    worker: str | None = None
    host: str | None = None
    slurm_job: str | None = None  # "id" or "id;cluster"
    stop_as: str | None = None  # the state to take once the stop that was asked for has happened
    stop_by: float | None = None  # when that stop turns to force

    @property
    def active(self) -> bool:
        return self.state in ACTIVE

    @property
    def job_file(self) -> Path:
        return self.folder / f"{self.name.split('/')[0]}.toml"

    @property
    def script(self) -> Path:
        return self.folder / "job.sbatch"

    @property
    def log(self) -> Path:
        return self.folder / "log"

    @property
    def run_command(self) -> list[str]:
        # `python -m` would let a user's script, such as random.py, shadow a library.
        program = Path(sysconfig.get_path("scripts"), "distpf")
        distpf = [str(program)] if os.access(program, os.X_OK) else [sys.executable, "-m", "distpf"]
        return [*distpf, "run", str(self.job_file)]
