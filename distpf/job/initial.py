"""The [initial] table: one class for each kind. `distpf.initial.starts` makes the fields."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from distpf.job.limits import MAX_GRAINS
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


class Grains(Section):
    kind: Literal["grains"]
    count: Annotated[int, Field(ge=1, le=MAX_GRAINS), BeforeValidator(read_whole)]
    seed: Seed = 0


class FromFile(Section):
    """The file is not opened here: a finished or resumed run no longer needs it.

    A run is taken for its last snapshot at once, so that the job means one field while that run goes on.
    """

    kind: Literal["file"]
    path: Annotated[InputFile, AfterValidator(last_snapshot)]
    dataset: Text | None = None
    rescale: Flag | None = None
    resample: Flag | None = None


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
