"""One view of a job's fields, whether it has one or many; and its formulas, with their names in scope."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from distpf.job.fields import FieldSettings, Sides, WallSettings, member_names
from distpf.job.formula import Formula, FormulaError, Scope
from distpf.job.initial import FromFile, FromFormula, Start
from distpf.job.sections import ModelSettings
from distpf.job.tables import Tables
from distpf.job.values import BadKey, Named

Settings = TypeVar("Settings")


@dataclass(frozen=True)
class Group:
    """A field, or a family of fields with the same settings. A formula that is constant is a float here."""

    name: str
    count: int | None  # None: not a family
    table: str  # "model" or "fields.NAME"
    equation: str
    constraint: str
    eta: float
    volume_order: int
    gamma1: float
    mobility: float | str
    wells: tuple[float, ...]
    source: float | str | None
    sum_to_one: bool
    initial: Start
    walls: Mapping[str, WallSettings]  # only the sides that set something

    @property
    def members(self) -> tuple[str, ...]:
        """Their names in formulas and in files."""
        return member_names(self.name, self.count)

    def key(self, name: str) -> str:
        """The dotted key of "mobility", "initial.path" or "walls.y_low.flux"."""
        return _key(self.table, name)


class Written(NamedTuple):
    """A formula of the job, and what it may name."""

    key: str
    text: str
    variables: tuple[str, ...]
    scope: Scope

    def checked(self) -> Formula:
        try:
            return Formula(self.text, self.variables, self.scope)
        except FormulaError as error:
            raise BadKey(self.key, str(error).removeprefix(f"in {self.key}, ")) from None


def groups(job: Tables) -> tuple[Group, ...]:
    """In the file's order. A job without [fields] has one, phi."""
    return tuple(_group(job, *entry) for entry in _entries(job))


def members(job: Tables) -> tuple[str, ...]:
    return tuple(member for entry in _entries(job) for member in member_names(entry.name, entry.count))


def group_of(job: Tables, member: str) -> Group:
    return {name: group for group in groups(job) for name in group.members}[member]


def formula_of(job: Tables, text: float | str) -> Formula:
    """Any formula or number of the job. What each may name was checked when the job was made."""
    families = _families(job)
    scope = Scope(_definitions(job), families, tuple(name for name, _ in families))
    return Formula(str(text), (*members(job), *_axes(job), "t"), scope)


def parameters(job: Tables) -> dict[str, float]:
    """The definitions that are numbers, as written or by way of other definitions."""
    values = {name: formula_of(job, name).constant for name in job.define or ()}
    return {name: value for name, value in values.items() if value is not None}


def written_formulas(job: Tables) -> Iterator[Written]:
    """Every formula of the job, the definitions first."""
    definitions, families = _definitions(job), _families(job)
    space_time = (*_axes(job), "t")
    everything = (*members(job), *space_time)
    for name, meaning in definitions:
        if isinstance(meaning, str):  # by its name, so that a circle is told from its start
            yield Written(
                f"define.{name}", name, everything, Scope(definitions, families, tuple(dict(families)))
            )
    if job.grid.inside is not None:
        yield Written("grid.inside", job.grid.inside, _axes(job), Scope(definitions))
    if job.model.potential is not None:
        yield Written("model.potential", job.model.potential, everything, Scope(definitions, families))
    for name, count, table, settings, initial, walls in _entries(job):
        own = (name,) if count else ()
        for key in ("mobility", "source"):
            if isinstance(text := getattr(settings, key), str):
                yield Written(_key(table, key), text, everything, Scope(definitions, families, own))
        fieldless: dict[str, Any] = {"initial.formula": isinstance(initial, FromFormula) and initial.formula}
        for side, wall in walls or ():
            fieldless |= {f"walls.{side}.{key}": value for key, value in wall or ()}
        for key, text in fieldless.items():
            if isinstance(text, str):
                yield Written(_key(table, key), text, space_time, Scope(definitions, (), own))


def unused_definitions(job: Tables, other_texts: Iterable[str]) -> list[str]:
    if not job.define:
        return []
    texts = [written.text for written in written_formulas(job) if not written.key.startswith("define.")]
    used = {name for text in (*texts, *other_texts) for name in formula_of(job, text).definitions}
    return [name for name in job.define if name not in used]


def input_files(job: Tables) -> dict[str, Path]:
    """The files that the job reads, under their dotted keys."""
    files = {"grid.inside_file": job.grid.inside_file} if job.grid.inside_file else {}
    starts = {_key(entry.table, "initial.path"): entry.initial for entry in _entries(job)}
    return files | {key: start.path for key, start in starts.items() if isinstance(start, FromFile)}


def copy_with(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy of a job with dotted keys changed and nothing validated, so a path stays as it is given."""
    copy: Any = settings
    for dotted, value in changes.items():
        key, dot, rest = dotted.partition(".")
        if isinstance(copy, Named):
            copy = Named({**copy, key: copy_with(copy[key], {rest: value}) if dot else value})
        else:
            copy = copy.model_copy(
                update={key: copy_with(getattr(copy, key), {rest: value}) if dot else value}
            )
    return copy


class _Entry(NamedTuple):
    name: str
    count: int | None  # type: ignore[assignment]
    table: str
    settings: ModelSettings | FieldSettings
    initial: Start
    walls: Sides | None


def _entries(job: Tables) -> list[_Entry]:
    if not job.fields:
        return [_Entry("phi", None, "model", job.model, job.initial, job.walls)]
    return [_Entry(name, f.count, f"fields.{name}", f, f.initial, f.walls) for name, f in job.fields.items()]


def _group(
    job: Tables,
    name: str,
    count: int | None,
    table: str,
    settings: ModelSettings | FieldSettings,
    initial: Start,
    walls: Sides | None,
) -> Group:
    def folded(value: Any) -> Any:
        constant = formula_of(job, value).constant if isinstance(value, str) else None
        return value if constant is None else constant

    sides = {
        side: wall.model_copy(update={key: folded(value) for key, value in wall.given.items()})
        for side, wall in walls or ()
        if wall is not None
    }
    copied = ("equation", "constraint", "eta", "volume_order", "gamma1", "wells")
    return Group(
        name,
        count,
        table,
        **{key: getattr(settings, key) for key in copied},
        mobility=folded(settings.mobility),
        source=folded(settings.source),
        sum_to_one=isinstance(settings, FieldSettings) and settings.sum_to_one,
        initial=initial,
        walls=Named(sides),
    )


def _key(table: str, name: str) -> str:
    return name if table == "model" and name.startswith(("initial", "walls")) else f"{table}.{name}"


def _axes(job: Tables) -> tuple[str, ...]:
    return ("x", "y", "z")[: job.grid.ndim]


def _definitions(job: Tables) -> tuple[tuple[str, float | str], ...]:
    return tuple((job.define or {}).items())


def _families(job: Tables) -> tuple[tuple[str, int], ...]:
    return tuple((name, field.count) for name, field in (job.fields or {}).items() if field.count)
