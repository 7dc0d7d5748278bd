"""The [fields] and [walls] tables, and the rules that each can check alone."""

from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, model_validator

from distpf.expressions.text import TEMPERATURE
from distpf.expressions.tree import Counts, member_names
from distpf.job.initial import NoStart, Start
from distpf.job.limits import MAX_FIELDS
from distpf.job.names import check_name, read_names
from distpf.job.sections import EquationKeys, Quantity, Wells
from distpf.job.values import BadKey, Flag, Named, NonNegative, Section, Seed, Text, one_of, read_whole
from distpf.spelling import closest, match, show

GRAINS = "grains"  # as a count
_IN_SNAPSHOTS = ("edges", "time", "step", "xdmf", "inside")
_KEYS_OF = {  # each equation: the key that it needs, and those that it cannot have
    "allen-cahn": ("gamma1", ["diffusivity"]),
    "cahn-hilliard": ("gamma1", ["diffusivity"]),
    "diffusion": ("diffusivity", ["gamma1", "anisotropy", "mobility", "constraint", "sum_to_one"]),
    "fixed": (None, ["diffusivity", "source", "walls", "noise", "sum_to_one"]),
}


class WallSettings(Section):
    # Each pair sets the same thing in two ways.
    rivals: ClassVar = (("contact_angle", "value"), ("flux", "chemical_potential"))

    contact_angle: Quantity | None = None
    value: Quantity | None = None
    flux: Quantity | None = None
    chemical_potential: Quantity | None = None

    @property
    def given(self) -> dict[str, float | str]:
        return {key: value for key, value in self if value is not None}

    @model_validator(mode="after")
    def _check(self) -> "WallSettings":
        for (first, second), what in zip(self.rivals, ("the field on", "what passes"), strict=True):
            if first in self.given and second in self.given:
                raise BadKey(second, f"cannot go with {first}: both set {what} the wall. Keep one.")
        return self


def _unless_empty(table: Section) -> Section | None:
    return table if any(value is not None for _, value in table) else None


_Wall = Annotated[WallSettings, AfterValidator(_unless_empty)]


class Sides(Section):
    x_low: _Wall | None = None
    x_high: _Wall | None = None
    y_low: _Wall | None = None
    y_high: _Wall | None = None
    z_low: _Wall | None = None
    z_high: _Wall | None = None
    solid: _Wall | None = None


SIDES = list(Sides.model_fields)
Walls = Annotated[Sides, AfterValidator(_unless_empty)]


class OwnNoise(Section):
    amplitude: Quantity
    seed: Seed = 0


class Boundaries(Section):
    """Factors on the energy and the mobility of a boundary between grains."""

    symmetry: Annotated[str, one_of("cubic", "hexagonal")] = "cubic"
    energy: Quantity = 1.0
    mobility: Quantity = 1.0


def _read_count(value: Any) -> int | str:
    if isinstance(value, str) and closest(value, [GRAINS]):
        if not match(value, [GRAINS]):
            raise ValueError(f'must be a whole number or "{GRAINS}", not {show(value)}.')
        return GRAINS
    if (count := read_whole(value)) < 1:
        raise ValueError(f"must be at least 1, not {show(value)}.")
    if count > MAX_FIELDS:
        raise ValueError(
            f'must be at most {MAX_FIELDS}, not {show(value)}. For a polycrystal use "{GRAINS}".'
        )
    return count


class FieldSettings(EquationKeys):
    """One field, or with `count` a family of them."""

    equation: Annotated[str, one_of("allen-cahn", "cahn-hilliard", "diffusion", "fixed")]
    gamma1: NonNegative | None = None  # type: ignore[assignment]
    diffusivity: Quantity | None = None
    wells: Wells = (0.0, 1.0)
    mobility: Quantity = 1.0
    source: Quantity | None = None
    count: Annotated[int | str, BeforeValidator(_read_count)] | None = None
    sum_to_one: Flag = False
    initial: Start = NoStart()
    walls: Walls | None = None
    noise: OwnNoise | None = None
    boundaries: Boundaries | None = None

    @property
    def size(self) -> int | None:
        """Of the family in formulas. Two grains, which make a boundary, stand for any number."""
        return 2 if isinstance(self.count, str) else self.count

    @model_validator(mode="after")
    def _check(self) -> "FieldSettings":
        needed, unwanted = _KEYS_OF[self.equation]
        if needed and getattr(self, needed) is None:
            raise BadKey(needed, f'is missing. A field with equation = "{self.equation}" needs it.')
        for key in unwanted:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise BadKey(key, f'is not for a field with equation = "{self.equation}". Remove it.')
        return self


class SharedModel(Section):
    """[model] in a job with [fields]."""

    potential: Text | None = None


def listed(counts: Counts) -> str:
    return ", ".join(name if n is None else f"{name} ({name}1 to {name}{n})" for name, n in counts.items())


def _not_too_many(table: Any) -> Any:
    if isinstance(table, dict) and len(table) > MAX_FIELDS:
        raise ValueError(f"has {len(table):,} fields and the limit is {MAX_FIELDS}. Use fewer.")
    return table


def _distinct(fields: dict[str, FieldSettings]) -> Named[FieldSettings]:
    if not fields:
        raise ValueError("is empty. Add a table such as [fields.c], or remove it.")
    owners: dict[str, str] = {}
    for name, field in fields.items():
        if name in _IN_SNAPSHOTS:
            raise BadKey(name, "is reserved: snapshots use it. Choose another name.")
        if name == TEMPERATURE:
            raise BadKey(name, "is reserved: a field's name ignores case, and t is the time. Choose another.")
        for taken in dict.fromkeys((name, *member_names(name, field.size))):
            try:
                check_name(taken)
            except BadKey as error:
                raise BadKey(name, f"has a member {taken}, which {error}") from None
            if owners.setdefault(taken, name) != name:
                raise BadKey(name, f"and fields.{owners[taken]} both have the name {taken}. Rename one.")
    if (total := sum(field.size or 1 for field in fields.values())) > MAX_FIELDS:
        raise ValueError(f"has {total} fields and members, and the limit is {MAX_FIELDS}. Lower a count.")
    return Named(fields)


Fields = Annotated[
    dict[str, FieldSettings],
    BeforeValidator(_not_too_many),
    BeforeValidator(read_names),
    AfterValidator(_distinct),
]
