"""The tables of a job, in the order in which they are written."""

from pydantic import Field

from distpf.job import sections
from distpf.job.analysis import AnalysisSettings
from distpf.job.batch import BatchSettings
from distpf.job.elasticity import ElasticitySettings
from distpf.job.fields import Fields, Walls
from distpf.job.initial import NoStart, Start
from distpf.job.names import Definitions
from distpf.job.values import Section


class Tables(Section):
    define: Definitions | None = None
    grid: sections.GridSettings
    model: sections.ModelSettings
    fields: Fields | None = None
    elasticity: ElasticitySettings | None = None
    scheme: sections.SchemeSettings = sections.SchemeSettings()
    initial: Start = NoStart()
    walls: Walls | None = None
    noise: sections.NoiseSettings | None = None
    time: sections.TimeSettings
    solver: sections.SolverSettings = sections.SolverSettings()
    output: sections.OutputSettings
    checkpoint: sections.CheckpointSettings = sections.CheckpointSettings()
    analysis: AnalysisSettings | None = None
    batch: BatchSettings = Field(default_factory=BatchSettings)
