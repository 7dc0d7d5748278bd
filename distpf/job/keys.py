"""The tables of a job file and their keys, in the order in which they are written."""

from distpf.job import sections
from distpf.job.analysis import AnalysisSettings
from distpf.job.batch import BatchSettings
from distpf.job.initial import INITIAL_KEYS
from distpf.job.values import Section

SECTIONS: dict[str, type[Section]] = {
    "grid": sections.GridSettings,
    "model": sections.ModelSettings,
    "scheme": sections.SchemeSettings,
    "initial": Section,  # its class depends on its kind
    "time": sections.TimeSettings,
    "solver": sections.SolverSettings,
    "output": sections.OutputSettings,
    "checkpoint": sections.CheckpointSettings,
    "analysis": AnalysisSettings,
    "batch": BatchSettings,
}
KEYS = {name: list(table.model_fields) for name, table in SECTIONS.items()} | {"initial": INITIAL_KEYS}
