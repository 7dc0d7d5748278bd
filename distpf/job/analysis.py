"""The [analysis] table: when to take measures during a run."""

from typing import Annotated, ClassVar

from distpf.job.values import Count, Listed, NonNegative, Positive, Section


class AnalysisSettings(Section):
    alternatives: ClassVar = (("every",), ("times",), ("per_decade", "first"))

    every: Positive | None = None
    times: Annotated[tuple[NonNegative, ...], Listed] | None = None
    per_decade: Count | None = None
    first: Positive | None = None
