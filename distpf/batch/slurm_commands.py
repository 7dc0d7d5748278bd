"""Calling Slurm's commands: the environment that they get, and what their refusals mean."""

import os
import re
import subprocess

from distpf.errors import DistpfError

_PATIENCE = 120  # seconds

# Filters would make a live job look forgotten. The rest would split the log, multiply the job, hold up
# sbatch, or give srun a second memory request. Other SBATCH_ variables stay, as defaults.
_HARMFUL = re.compile(r"SQUEUE_|SCANCEL_|SINFO_|SBATCH_(ERROR|ARRAY_INX|WAIT|NO_REQUEUE)$|SLURM_MEM_PER_")
# These describe the allocation that we are in. sbatch would pass them to the new job, and srun obey them.
_OF_ALLOCATION = re.compile(
    r"SLURM_(?!CONF|CLUSTERS$|JWT|SACK_|MPI_TYPE|HINT|PMIX_DIRECT)|SLURMD_|SRUN_|SBATCH_MEM_BIND|PMIX?_(?!MCA_)"
)

_UNREACHABLE = re.compile(
    r"unable to contact|timed out|zero bytes|communication|connection|standby|munge|authentication"
    r"|configuration (source|file)|protocol version",
    re.IGNORECASE,
)
_FOR_NOW = re.compile(
    r"required (node|partition) not available|not (available|usable) now|nodes are busy|maintenance"
    r"|try again|temporarily|presently disabled|MaxSubmit|GrpSubmit",
    re.IGNORECASE,
)


class Refusal(DistpfError):
    """One of Slurm's commands said no."""

    @property
    def is_final(self) -> bool:
        """Whether the request is at fault, rather than the cluster's present state."""
        return not _FOR_NOW.search(str(self))


def call(*command: str, text: str = "") -> str:
    """What the command prints. Failing to reach Slurm is a DistpfError, but no Refusal."""
    try:
        done = subprocess.run(
            command,
            input=text.encode(),
            capture_output=True,
            env=_environment(),
            timeout=_PATIENCE,
            check=False,
        )
    except FileNotFoundError:
        raise DistpfError(f"{command[0]} is not on the PATH, so Slurm cannot be reached from here") from None
    except subprocess.TimeoutExpired:
        raise DistpfError(f"{command[0]} gave no answer in {_PATIENCE} s") from None
    if done.returncode:
        complaint = "; ".join(done.stderr.decode(errors="replace").split("\n")).strip("; .")
        if _UNREACHABLE.search(complaint):
            raise DistpfError(f"Slurm cannot be reached ({complaint})")
        raise Refusal(complaint)
    return done.stdout.decode(errors="replace")


def _environment() -> dict[str, str]:
    is_allocated = "SLURM_JOB_ID" in os.environ
    return {
        name: value
        for name, value in os.environ.items()
        if not (_HARMFUL.match(name) or (is_allocated and _OF_ALLOCATION.match(name)))
    }
