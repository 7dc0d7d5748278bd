"""The job as a whole, and the rules that tie one table to another."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, model_validator

from distpf.errors import InputError
from distpf.job import display
from distpf.job.analysis import AnalysisSettings
from distpf.job.batch import BatchSettings
from distpf.job.formula import Formula, FormulaError
from distpf.job.initial import Drops, FromFormula, Initial, read_initial
from distpf.job.limits import MAX_SNAPSHOTS
from distpf.job.messages import explain
from distpf.job.overrides import apply_overrides, read_overrides
from distpf.job.sections import (
    CheckpointSettings,
    GridSettings,
    ModelSettings,
    OutputSettings,
    SchemeSettings,
    SolverSettings,
    TimeSettings,
)
from distpf.job.spelling import match, show
from distpf.job.stored import find as find_stored
from distpf.job.values import BadKey, Section


class NoStart(Section):
    """In place of [initial], in a job whose field is given from Python."""

    kind: ClassVar = None


class Job(Section):
    """A validated job. Its attributes are the job file's tables, and theirs are its keys."""

    grid: GridSettings
    model: ModelSettings
    scheme: SchemeSettings = SchemeSettings()
    initial: Annotated[Initial | NoStart, BeforeValidator(read_initial)] = NoStart()
    time: TimeSettings
    solver: SolverSettings = SolverSettings()
    output: OutputSettings
    checkpoint: CheckpointSettings = CheckpointSettings()
    analysis: AnalysisSettings | None = None
    batch: BatchSettings = Field(default_factory=BatchSettings)

    _name: str = PrivateAttr("job")
    _source: Path | None = PrivateAttr(None)

    @property
    def name(self) -> str:
        """The job file's stem."""
        return self._name

    @property
    def source(self) -> Path | None:
        """The job file, if there was one."""
        return self._source

    def replace(self, settings: Mapping[str, Any]) -> "Job":
        """A validated copy with dotted keys changed, as in `{"time.end": 2.0}`. None restores a default."""
        tables = self.tables()
        if "wells" not in self.model.model_fields_set:  # a new potential may have others
            tables["model"].pop("wells", None)
        for key in ("origin", "boundary"):  # one value for all axes also serves another number of them
            if len(set(tables["grid"][key])) == 1:
                tables["grid"][key] = tables["grid"][key][0]
        return build_job(apply_overrides(tables, read_overrides(settings)), self.name, self.source)

    def tables(self) -> dict[str, dict[str, Any]]:
        """The job as the plain values of a TOML file. Keys that are not set are left out."""
        tables = self.model_dump(mode="json", exclude_none=True)
        if self.model.leaves_wells_open:
            del tables["model"]["wells"]
        if "rtol" not in self.solver.model_fields_set:  # then it follows time.step
            del tables["solver"]["rtol"]
        if len(tables["initial"].get("radius", ())) == 1:
            (tables["initial"]["radius"],) = tables["initial"]["radius"]
        if isinstance(self.initial, NoStart):
            del tables["initial"]
        return tables

    def settings(self) -> dict[str, Any]:
        """The same under dotted keys."""
        return {f"{name}.{key}": value for name, keys in self.tables().items() for key, value in keys.items()}

    def __repr__(self) -> str:
        return f"<Job {self.name}: {display.outline(self.tables())}>"

    def _repr_html_(self) -> str:
        return display.card(repr(self)[1:-1], display.keys_by_table(self.tables()))

    # Where a job was read from is no part of what it asks for.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @model_validator(mode="after")
    def _check_scheme(self) -> "Job":
        if self.scheme.exact_volume and self.model.constraint != "lagrange":
            raise BadKey(
                "scheme.exact_volume", 'needs model.constraint = "lagrange". Set that, or remove this.'
            )
        if self.scheme.quadratization == "natural" and self.scheme.method == "eq" and self.model.potential:
            raise BadKey(
                "scheme.quadratization",
                '"natural" with EQ needs the built-in double well. Use "shifted", or scheme.method = "sav".',
            )
        return self

    @model_validator(mode="after")
    def _check_initial(self) -> "Job":
        axes = "xyz"[: self.grid.ndim]
        if isinstance(self.initial, FromFormula):
            try:
                Formula(self.initial.formula, axes)
            except FormulaError as error:
                raise BadKey("initial.formula", str(error)) from None
        if isinstance(self.initial, Drops):
            for center in self.initial.centers:
                if len(center) != len(axes):
                    raise BadKey(
                        "initial.centers",
                        f"{show(center)} is not a point of this {len(axes)}D grid. "
                        f"Write a list of points: [[{', '.join(axes)}], ...].",
                    )
        return self

    @model_validator(mode="after")
    def _check_snapshots(self) -> "Job":
        if (count := self.output.snapshot_count(self.time.end)) > MAX_SNAPSHOTS + 1:
            key = next(key for key in ("every", "times", "per_decade") if getattr(self.output, key))
            raise BadKey(
                f"output.{key}",
                f"asks for {count:.6g} snapshots and the limit is {MAX_SNAPSHOTS:,}. Write them less often.",
            )
        return self


def require_start(job: Job) -> Job:
    if isinstance(job.initial, NoStart):
        raise InputError(
            f"{job.source or job.name}: initial: is missing. Add an [initial] table; `distpf init two-drops` "
            "writes an example. Only distpf.Simulation(job, initial=array) does without one."
        )
    return job


def build_job(tables: Mapping[str, Any], name: str, source: Path | None, label: str | None = None) -> Job:
    """Validate `tables`. A message begins with `label`, by default the file's name."""
    output = tables.get(match("output", tables) or "output", {})
    home = None
    if isinstance(output, Mapping) and not match("directory", output):
        home = source.parent.absolute() if source and find_stored(source) else None
        tables = apply_overrides(tables, {"output.directory": Path("runs", "job" if home else name)})
    try:
        job = Job.model_validate(tables, context={"folder": source.parent if source else Path()})
    except ValidationError as error:
        raise InputError(f"{label or source or name}: {explain(error)}") from None
    if home:  # not validated as typed text: it exists, whatever its name
        job = job.model_copy(update={"output": job.output.model_copy(update={"directory": home})})
    job._name, job._source = name, source
    return job
