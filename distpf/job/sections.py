"""The job file's tables, and the rules that each can check alone. docs/job-file.md describes every key."""

import math
import shlex
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, field_validator, model_validator

from distpf.expressions import Formula, FormulaError
from distpf.job.limits import MAX_CELLS, MAX_STEPS, MAX_VOLUME_ORDER
from distpf.job.mask import Mask, Shape
from distpf.job.values import (
    BadKey,
    Count,
    Duration,
    Flag,
    InputFile,
    Listed,
    Location,
    NonNegative,
    Positive,
    Real,
    Section,
    Seed,
    Text,
    Whole,
    one_of,
    read_list,
    read_real,
    read_text,
    read_whole,
)
from distpf.spelling import number_fix, show, squash

Boundary = Annotated[str, one_of("no-flux", "periodic", "relaxing")]


class GridSettings(Section):
    """Every tuple has an entry for each axis, x first."""

    alternatives: ClassVar = (("inside",), ("inside_file", "inside_dataset", "inside_labels"))

    cells: Annotated[tuple[Count, ...], Listed]
    size: Annotated[tuple[Positive, ...], Listed]
    origin: Annotated[tuple[Real, ...], Listed]
    boundary: Annotated[tuple[Boundary, ...], Listed]
    wall_rate: NonNegative | None = None
    inside: Shape | None = None
    inside_file: InputFile | None = None
    inside_dataset: Text | None = None
    inside_labels: Annotated[tuple[Whole, ...], Listed] | None = None

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / cells for size, cells in zip(self.size, self.cells, strict=True))

    @property
    def shape_key(self) -> str | None:
        """The key that gives the domain a shape, if any does."""
        return next((key for key in ("inside", "inside_file") if getattr(self, key) is not None), None)

    @property
    def has_mask(self) -> bool:
        """Whether the shape is given cell by cell, in a file or an array."""
        return bool(self.inside_file) or isinstance(self.inside, Mask)

    @classmethod
    def complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        """A value that is not a list serves every axis."""
        table = {"origin": 0.0, "boundary": "no-flux", **table}
        lone = {
            key: table[key]
            for key in ("cells", "size", "origin", "boundary")
            if key in table
            and not isinstance(table[key], (list, tuple))
            and not getattr(table[key], "ndim", 0)
        }
        lists = [read_list(table[key]) for key in ("cells", "size") if key in table and key not in lone]
        return table | {key: [value] * (len(lists[0]) if lists else 1) for key, value in lone.items()}

    @model_validator(mode="after")
    def _check(self) -> "GridSettings":
        if not 1 <= self.ndim <= 3:
            raise BadKey("cells", f"has {self.ndim} entries. Give one, two or three: x, y, z.")
        for key in ("size", "origin", "boundary"):
            if (count := len(getattr(self, key))) != self.ndim:
                raise BadKey(
                    key,
                    f"has length {count} but grid.cells has length {self.ndim}. Give one entry an axis, "
                    "with decimals written 0.5, not 0,5.",
                )
        if (total := math.prod(self.cells)) > MAX_CELLS:
            raise BadKey(
                "cells", f"makes {total:,} cells, more than can be counted exactly. Use fewer cells."
            )
        if not all(1e-50 < spacing < 1e50 for spacing in self.spacing):
            raise BadKey(
                "size", "makes cells too small or large to compute with. Choose another length unit."
            )
        if "relaxing" in self.boundary and self.wall_rate is None:
            raise BadKey("wall_rate", 'is missing, and boundary = "relaxing" needs it. Add it to [grid].')
        if self.inside is not None and self.inside_file is not None:
            raise BadKey("inside_file", "cannot go with grid.inside: both give the shape. Keep one.")
        for key in ("inside_dataset", "inside_labels"):
            if getattr(self, key) is not None and self.inside_file is None:
                raise BadKey(key, "picks from grid.inside_file, which is missing. Add that, or remove this.")
        if isinstance(self.inside, Mask) and (shape := self.inside.cells.shape) != self.cells[::-1]:
            fix = "It looks transposed: give its .T." if shape == self.cells else "grid.cells lists x first."
            raise BadKey("inside", f"has shape {shape}, and the grid needs {self.cells[::-1]}. {fix}")
        if self.inside_labels == ():
            raise BadKey("inside_labels", "is empty. List the labels that are inside, such as [1].")
        if self.shape_key and "relaxing" in self.boundary:
            raise BadKey(self.shape_key, 'cannot go with boundary = "relaxing". Use "no-flux" or "periodic".')
        return self


def read_quantity(value: Any) -> float | str:
    """A number, or a formula, which is checked once all the job's names are known."""
    if isinstance(value, str):
        with suppress(FormulaError):
            return read_real(Formula(value, ()).constant)
        if not number_fix(value):
            return read_text(value)
    elif isinstance(value, (bool, list, dict)):
        raise ValueError(f"must be a number, or a formula in quotes, not {show(value)}.")
    return read_real(value)


Quantity = Annotated[float | str, PlainValidator(read_quantity)]


def _read_wells(wells: tuple[float, ...]) -> tuple[float, ...]:
    if len(wells) != 2 or wells[0] >= wells[1]:
        raise ValueError(f"is {show(wells)}. Give two values, the lower first: [0.0, 1.0].")
    return wells


Wells = Annotated[tuple[Real, ...], Listed, AfterValidator(_read_wells)]


class EquationKeys(Section):
    """What [model] and a table of [fields] both begin with."""

    equation: Annotated[str, one_of("allen-cahn", "cahn-hilliard")]
    constraint: Annotated[str, one_of("none", "penalty", "lagrange")] = "none"
    eta: Positive = 1e5
    volume_order: Annotated[int, Field(ge=0, le=MAX_VOLUME_ORDER), BeforeValidator(read_whole)] = 0
    gamma1: NonNegative
    anisotropy: Quantity | None = None

    @model_validator(mode="after")
    def _check_constraint(self) -> "EquationKeys":
        if self.equation == "cahn-hilliard" and self.constraint != "none":
            raise BadKey("constraint", 'Cahn-Hilliard conserves the volume by itself. Set it to "none".')
        return self


class ModelSettings(EquationKeys):
    alternatives: ClassVar = (("gamma2",), ("potential",))

    gamma2: Positive | None = None
    potential: Text | None = None
    wells: Wells = (0.0, 1.0)
    mobility: Quantity = 1.0
    source: Quantity | None = None

    @property
    def leaves_wells_open(self) -> bool:
        """Whether they are still to be found from the potential."""
        return self.potential is not None and "wells" not in self.model_fields_set

    @model_validator(mode="after")
    def _check(self) -> "ModelSettings":
        if self.gamma2 is None and self.potential is None:
            raise BadKey(
                "gamma2", "is missing. Add it for the built-in double well, or give model.potential."
            )
        if self.gamma2 is not None and self.potential is not None:
            raise BadKey("potential", "replaces the double well that model.gamma2 sets. Remove one of them.")
        return self


class NoiseSettings(Section):
    temperature: NonNegative
    seed: Seed = 0


class SchemeSettings(Section):
    method: Annotated[str, one_of("sav", "eq")] = "sav"
    quadratization: Annotated[str, one_of("shifted", "natural")] = "shifted"
    c0: NonNegative | None = None
    stabilizer: NonNegative | None = None
    repair: Annotated[str, one_of("none", "reset", "damp", "relax")] = "none"
    repair_alpha: NonNegative = 1.0
    repair_threshold: NonNegative = 0.0
    exact_volume: Flag = False

    @model_validator(mode="after")
    def _check(self) -> "SchemeSettings":
        if self.repair == "damp" and self.method != "eq":
            raise BadKey("repair", '"damp" is for EQ only. Set scheme.method = "eq", or use "relax".')
        for key in ("c0", "stabilizer"):
            if self.quadratization == "natural" and getattr(self, key):
                raise BadKey(key, 'is 0 in the "natural" quadratization. Remove it, or use "shifted".')
        return self


def _read_step(value: Any) -> float | str:
    if isinstance(value, str):
        if squash(value) == "auto":
            return "auto"
        if not number_fix(value):
            raise ValueError(f'must be a number or "auto", not {show(value)}.')
    if (step := read_real(value)) <= 0:
        raise ValueError(f'must be greater than 0, or "auto", not {step:g}.')
    return step


class TimeSettings(Section):
    end: Positive
    step: Annotated[float | Literal["auto"], PlainValidator(_read_step)] = "auto"
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_step: Positive | None = None
    steady: Positive | None = None
    wall_limit: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> "TimeSettings":
        for key in ("step", "max_step"):
            step = getattr(self, key)
            if isinstance(step, float) and self.end / step > MAX_STEPS:
                raise BadKey(key, f"needs over {MAX_STEPS:.0e} steps to reach time.end. Use a larger one.")
        return self


def _read_options(value: Any) -> str:
    text = " ".join(read_text(word) for word in read_list(value))
    try:
        words = shlex.split(text)
    except ValueError:
        raise ValueError(f"{show(text)} has a quote or backslash left open. Close it.") from None
    if words and not words[0].startswith("-"):
        raise ValueError(f'{show(text)} does not start with an option. Write it like "-ksp_monitor".')
    return text


class SolverSettings(Section):
    method: Annotated[str, one_of("auto", "multigrid", "transform", "chebyshev", "assembled")] = "auto"
    rtol: Annotated[Positive, Field(lt=1)] = 1e-10
    petsc_options: Annotated[str, BeforeValidator(_read_options)] = ""


_COMPRESSION_LEVELS = {"true": 4, "gzip": 4, "false": 0, "none": 0}


def _read_compression(value: Any) -> int:
    try:
        return read_whole(_COMPRESSION_LEVELS.get(squash(str(value)), value))
    except ValueError:
        raise ValueError(f"must be true, false or a gzip level from 0 to 9, not {show(value)}.") from None


class ScheduleKeys(Section):
    """The keys that say at which simulated times something happens."""

    alternatives: ClassVar = (("every",), ("times",), ("per_decade", "first"))

    every: Positive | None = None
    times: Annotated[tuple[NonNegative, ...], Listed] | None = None
    per_decade: Count | None = None
    first: Positive | None = None

    @field_validator("times")
    @classmethod
    def _ascending(cls, times: tuple[float, ...]) -> tuple[float, ...]:
        if list(times) != sorted(set(times)):  # also what a decimal comma makes of [0,5, 1,5]
            raise ValueError(f"{show(times)} does not increase. List each time once, in order: [0.5, 1.5].")
        return times

    @model_validator(mode="after")
    def _check_schedule(self) -> "ScheduleKeys":
        given = [key for key in ("every", "times", "per_decade") if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadKey(given[1], f"cannot go with `{given[0]}`: both say when. Keep one.")
        if self.per_decade is None and self.first is not None:
            raise BadKey("first", "goes with `per_decade`. Add that, or remove this.")
        return self


class OutputSettings(ScheduleKeys):
    directory: Location
    precision: Annotated[str, one_of("double", "single")] = "double"
    compression: Annotated[int, Field(ge=0, le=9), BeforeValidator(_read_compression)] = 0
    stress: Flag | None = None  # not False, which every stored job would then list

    @model_validator(mode="after")
    def _check(self) -> "OutputSettings":
        if self.per_decade is not None and self.first is None:
            raise BadKey("first", "is missing, and per_decade counts from it. Add the first snapshot's time.")
        return self

    def snapshot_count(self, end: float) -> float:
        """About how many snapshots a run to `end` writes, the first and the last included."""
        if self.every is not None:
            return max(end / self.every, 1) + 1
        if self.per_decade is not None and self.first is not None and self.first < end:
            return self.per_decade * (math.log10(end) - math.log10(self.first)) + 2
        return sum(0 < time < end for time in self.times or ()) + 2


class CheckpointSettings(Section):
    every: Duration = 900.0
    keep: Count = 2
