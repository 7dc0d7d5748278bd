"""The [initial] table: one class for each kind. `distpf.initial.starts` makes the fields."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from distpf.job.limits import MAX_GRAIN_NUMBER
from distpf.job.stored import last_snapshot
from distpf.job.values import (
    BadKey,
    Flag,
    InputFile,
    Listed,
    NonNegative,
    Positive,
    Real,
    Section,
    Seed,
    Text,
    read_text,
    read_whole,
)
from distpf.spelling import match, not_a_choice, squash


class Drops(Section):
    """`radius` has an entry for each centre, or one for all."""

    kind: Literal["drops"]
    centers: Annotated[tuple[Annotated[tuple[Real, ...], Listed], ...], Listed]
    radius: Annotated[tuple[Positive, ...], Listed]
    width: NonNegative

    @property
    def radii(self) -> tuple[float, ...]:
        return self.radius * len(self.centers) if len(self.radius) == 1 else self.radius

    @model_validator(mode="after")
    def _check(self) -> "Drops":
        if not self.centers:
            raise BadKey("centers", "is empty. List at least one point: [[0.5, 0.5]].")
        if len(self.radii) != len(self.centers):
            raise BadKey(
                "radius",
                f"has {len(self.radius)} entries for {len(self.centers)} centers. Give one, or one each.",
            )
        return self


class Emulsion(Section):
    kind: Literal["emulsion"]
    fraction: Annotated[Positive, Field(lt=1)]
    mean_radius: Positive
    spread: Annotated[NonNegative, Field(le=1)] = 0.15
    gap: NonNegative | None = None
    seed: Seed = 0


class FromFormula(Section):
    kind: Literal["formula"]
    formula: Text


class Random(Section):
    kind: Literal["random"]
    mean: Real
    amplitude: NonNegative
    seed: Seed = 0


def _read_column(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip().isdecimal():
        return read_text(value)
    if (number := read_whole(value)) < 1:
        raise ValueError(f"has the number {number}. Count the columns from 1.")
    return number


def _check_columns(columns: tuple[int | str, ...]) -> tuple[int | str, ...]:
    if not 2 <= len(columns) == len(set(columns)) <= 4:
        raise ValueError(
            "must list different columns: those of the coordinates, x first, and then the value's."
        )
    return columns


Columns = Annotated[
    tuple[Annotated[int | str, PlainValidator(_read_column)], ...], Listed, AfterValidator(_check_columns)
]


def _require_one_choice(start: "Grains | FromFile") -> None:
    if start.columns and start.dataset:
        raise BadKey("dataset", "cannot go with columns, whose last entry is the value's. Remove it.")


class Texture(Section):
    """A `fraction` of the grains lie along the grid's axes, but for turns whose rms is `spread` degrees."""

    spread: Annotated[NonNegative, Field(le=30)]
    fraction: Annotated[NonNegative, Field(le=1)] = 1.0


class Grains(Section):
    """Either `count` Voronoi cells, or the grains of the map at `path`."""

    alternatives: ClassVar = (("count", "seed"), ("path", "dataset", "columns", "resample"))

    kind: Literal["grains"]
    count: Annotated[int, Field(ge=1, le=MAX_GRAIN_NUMBER), BeforeValidator(read_whole)] | None = None
    seed: Seed = 0
    path: InputFile | None = None
    dataset: Text | None = None
    columns: Columns | None = None
    resample: Flag | None = None
    orientations: InputFile | None = None
    texture: Texture | None = None

    @model_validator(mode="after")
    def _check(self) -> "Grains":
        if self.count is None and self.path is None:
            raise BadKey("count", "is missing. Give the number of grains, or the path of a map of them.")
        if self.count and self.path:
            raise BadKey("count", "is for random grains, and path gives a map of them. Remove one.")
        if self.orientations and self.texture:
            raise BadKey(
                "texture", "draws orientations, and the file of orientations gives them. Remove one."
            )
        if self.count and (mapped := [key for key in self.alternatives[1] if getattr(self, key)]):
            raise BadKey(mapped[0], "is for a map of grains, and count draws random ones. Remove it.")
        _require_one_choice(self)
        return self


class FromFile(Section):
    """The file is not opened here: a finished or resumed run no longer needs it.

    A run is taken for its last snapshot at once, so that the job means one field while that run goes on.
    """

    kind: Literal["file"]
    path: Annotated[InputFile, AfterValidator(last_snapshot)]
    dataset: Text | None = None
    columns: Columns | None = None
    rescale: Flag | None = None
    resample: Flag | None = None

    @model_validator(mode="after")
    def _check(self) -> "FromFile":
        _require_one_choice(self)
        return self


class NoStart(Section):
    """In place of [initial], for a field that is given from Python."""

    kind: ClassVar = None


Initial = Drops | Emulsion | FromFormula | Random | Grains | FromFile
KINDS: dict[str, type[Initial]] = {
    "drops": Drops,
    "emulsion": Emulsion,
    "formula": FromFormula,
    "random": Random,
    "grains": Grains,
    "file": FromFile,
}
ORIENTING_KEYS = ("seed", "orientations", "texture")  # these serve any map of grains
INITIAL_KEYS = list(dict.fromkeys(key for kind in KINDS.values() for key in kind.model_fields))


def read_initial(table: Any, info: ValidationInfo) -> Initial:
    if isinstance(table, Initial):
        return table
    if not isinstance(table, Mapping):
        raise ValueError('must be a table, with a key such as kind = "random".')
    typed = next((key for key in table if squash(str(key)) == "kind"), None)
    if typed is None:
        raise BadKey("kind", f"is missing. Add it, as one of: {', '.join(KINDS)}.")
    kind = match(str(table[typed]), KINDS)
    if kind is None:
        raise BadKey("kind", not_a_choice(table[typed], KINDS))
    return KINDS[kind].model_validate({**table, typed: kind}, context=info.context)


Start = Annotated[Initial | NoStart, BeforeValidator(read_initial)]
