"""The [batch] table: how `distpf submit` queues the job."""

from typing import Annotated

from distpf.job.values import Count, Duration, Listed, Section, Text, Whole, one_of


class BatchSettings(Section):
    backend: Annotated[str, one_of("local", "slurm")] = "local"
    ranks: Count = 1
    priority: Whole = 0
    nodes: Count | None = None
    time: Duration | None = None
    partition: Text | None = None
    account: Text | None = None
    launcher: Text | None = None
    setup: Annotated[tuple[Text, ...], Listed] = ()
    image: Text | None = None
