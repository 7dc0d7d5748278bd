"""The [batch] table: how `distpf submit` queues the job. The keys after `retries` concern only Slurm."""

import math
import re
import shlex
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from distpf.job.values import BadKey, Count, Duration, Listed, Section, Text, Whole, one_of, read_whole
from distpf.spelling import show

_USUAL_MARGIN = 300.0  # seconds
_LONGEST_MARGIN = 65_535  # Slurm keeps it in 16 bits
_RESERVED_OPTION = re.compile(r"(^|\s)(--(output|error|open-mode|signal|no-requeue|array|wrap)\b|-[oea])")


class BatchSettings(Section):
    backend: Annotated[str, one_of("local", "slurm")] = "local"
    ranks: Annotated[int, Field(ge=1, lt=2**24), BeforeValidator(read_whole)] = 1
    priority: Whole = 0
    retries: Annotated[int, Field(ge=0, le=1000), BeforeValidator(read_whole)] = 3
    nodes: Count | None = None
    time: Duration | None = None
    margin: Duration | None = None
    partition: Text | None = None
    account: Text | None = None
    options: Annotated[tuple[Text, ...], Listed] = ()
    setup: Annotated[tuple[Text, ...], Listed] = ()
    launcher: Text = "mpiexec"
    image: Text | None = None

    @property
    def minutes(self) -> int | None:
        """The time limit as Slurm counts it."""
        return math.ceil(self.time / 60) if self.time else None

    @property
    def has_own_libraries(self) -> bool:
        """Whether the job may run with another PETSc than the one that is loaded here."""
        return self.backend == "slurm" and bool(self.image or self.setup)

    @property
    def warning_seconds(self) -> int:
        """How long before the time limit the run is told to stop."""
        quarter = 15.0 * self.minutes if self.minutes else math.inf
        return math.ceil(self.margin or min(_USUAL_MARGIN, quarter))

    @model_validator(mode="after")
    def _check_sizes(self) -> "BatchSettings":
        if self.backend == "slurm" and self.nodes and self.nodes > self.ranks:
            raise BadKey(
                "nodes", f"is more than the {self.ranks} rank(s). Set ranks to the total over all nodes."
            )
        if self.minutes and self.warning_seconds >= 60 * self.minutes:
            raise BadKey("margin", "leaves no time to run. Make it shorter than batch.time.")
        if self.warning_seconds > _LONGEST_MARGIN:
            raise BadKey("margin", "is more than Slurm allows. Keep it under 18h.")
        return self

    @model_validator(mode="after")
    def _check_text(self) -> "BatchSettings":
        lines = [("partition", self.partition), ("account", self.account)]
        for key, text in [*lines, *(("options", option) for option in self.options)]:
            if text and not text.isprintable():
                raise BadKey(key, f"{show(text)} has a line break or a control character. Remove it.")
        for option in self.options:
            if not option.startswith("-"):
                raise BadKey(
                    "options", f'{show(option)} is not an option of sbatch. Write it like "--mem=0".'
                )
            if _RESERVED_OPTION.search(option):
                raise BadKey("options", f"{show(option)} would break the log or the requeueing. Remove it.")
        try:
            words = shlex.split(self.launcher)
        except ValueError:
            words = []
        if not words:
            raise BadKey("launcher", 'is not a command. Write it like "srun --mpi=pmix".')
        return self
