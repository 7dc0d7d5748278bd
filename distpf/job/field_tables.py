"""Both spellings of a job, [model] alone or [fields], read as one list of tables; and its formulas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from distpf.errors import InputError
from distpf.expressions import Formula, FormulaError, Scope, plain_name
from distpf.expressions.rates import Rate, split_rates
from distpf.expressions.tree import member_names, members_of
from distpf.job.elasticity import TENSORS
from distpf.job.fields import GRAINS, FieldSettings, listed
from distpf.job.initial import FromFormula, Grains, Start
from distpf.job.tables import Tables
from distpf.job.values import BadKey

Varying = float | Formula  # a formula that is constant is a float
Table = TypeVar("Table", bound="FieldTable")

ANGLE = "angle"  # the misorientation, in degrees
_AT_A_RESERVOIR = {"value": "chemical_potential"}


class BoundaryLaws(NamedTuple):
    symmetry: str
    energy: Varying  # these factors are formulas in ANGLE
    mobility: Varying


@dataclass(frozen=True)
class FieldTable:
    """The keys of a field, or of a family of fields with the same settings."""

    name: str
    count: int | None  # None: not a family
    table: str  # "model" or "fields.NAME"
    equation_name: str
    constraint: str
    eta: float
    volume_order: int
    gamma1: float
    mobility: Varying
    wells: tuple[float, ...]
    source: Varying | None
    sum_to_one: bool
    initial: Start
    walls: Mapping[str, Mapping[str, Varying]]  # only the sides and keys that are set
    rates: tuple[Rate, ...] = ()  # the terms of the source that have rate(...); `source` is the rest
    amplitude: Varying | None = None  # of its own noise
    seed: int = 0
    is_sparse: bool = False  # it has a member for each grain, and `count` of them stand for all in formulas
    boundaries: BoundaryLaws | None = None
    anisotropy: Formula | None = None  # a, even if it is constant

    @property
    def members(self) -> tuple[str, ...]:
        """Their names in formulas."""
        return member_names(self.name, self.count)

    @property
    def stepped(self) -> tuple[str, ...]:
        """The names of its rows in a step. All the grains of a sparse family share one."""
        return (self.name,) if self.is_sparse else self.members

    @property
    def stored(self) -> tuple[str, ...]:
        """The names of its arrays in a snapshot."""
        return (f"{self.name}_grain", f"{self.name}_square_sum") if self.is_sparse else self.members

    @property
    def has_directed_mobility(self) -> bool:
        return isinstance(self.mobility, Formula) and self.mobility.has_normal

    @property
    def is_directed(self) -> bool:
        """Whether its energy or its mobility depends on the normal."""
        return self.has_directed_mobility or bool(self.anisotropy and self.anisotropy.has_normal)

    def key(self, name: str) -> str:
        """The dotted key of "mobility", "initial.path" or "walls.y_low.flux"."""
        if self.equation_name == "diffusion":
            name = name.replace("mobility", "diffusivity").replace("chemical_potential", "value")
        return _key(self.table, name)


class Written(NamedTuple):
    """A formula of the job, and what it may name."""

    key: str
    text: str
    variables: tuple[str, ...]
    scope: Scope

    def checked(self) -> Formula:
        try:
            # A definition may be undefined, if it is used only in a branch that is not taken.
            formula = Formula(self.text, self.variables, self.scope, self.key.startswith("define."))
            if self.key.endswith(".source"):
                split_rates(formula)
            return formula
        except FormulaError as error:
            raise BadKey(self.key, str(error).removeprefix(f"in {self.key}, ")) from None


def field_tables(job: Tables) -> Iterator[FieldTable]:
    """In the file's order. A job without [fields] has one, phi.

    Diffusion is Cahn-Hilliard's flow with the field itself as the chemical potential, and takes those keys.
    A field with no mobility is fixed; or if something else moves it, it diffuses at no rate.
    """

    def read(value: Any) -> Any:
        formula = formula_of(job, value) if isinstance(value, str) else value
        return formula.constant if isinstance(formula, Formula) and formula.constant is not None else formula

    for name, table, own in _entries(job):
        copied = ("constraint", "eta", "volume_order", "wells", "sum_to_one", "initial")
        keys = {key: getattr(own, key) for key in copied}
        equation, gamma1, mobility = own.equation, own.gamma1, read(own.mobility)
        source, rates = read(own.source), ()
        if isinstance(source, Formula):
            source, rates = split_rates(source)  # type: ignore[assignment]
        walls = {side: {k: read(v) for k, v in wall.given.items()} for side, wall in own.walls or () if wall}
        if equation == "diffusion":
            mobility = read(own.diffusivity)
            walls = {
                side: {_AT_A_RESERVOIR.get(k, k): v for k, v in wall.items()} for side, wall in walls.items()
            }
        elif equation == "fixed" or (job.fields and mobility == 0):
            walls = {side: {"flux": wall["flux"]} for side, wall in walls.items() if "flux" in wall}
            equation, mobility = "diffusion" if source or walls or own.noise else "fixed", 0.0
        if equation in ("diffusion", "fixed"):
            gamma1, keys = 0.0, keys | {"constraint": "none", "sum_to_one": False}
        elif own.anisotropy is not None:
            keys["anisotropy"] = formula_of(job, own.anisotropy)
        amplitude, seed = (
            (read(own.noise.amplitude), own.noise.seed)
            if own.noise
            else (None, job.noise.seed if job.noise else 0)
        )
        laws = own.boundaries
        yield FieldTable(
            name=name,
            count=own.size,
            table=table,
            equation_name=equation,
            gamma1=gamma1 or 0.0,
            mobility=mobility,
            source=read(source),
            walls=walls,
            rates=rates,
            amplitude=amplitude,
            seed=seed,
            is_sparse=own.count == GRAINS,
            boundaries=BoundaryLaws(laws.symmetry, read(laws.energy), read(laws.mobility)) if laws else None,
            **keys,
        )


def member_list(job: Tables) -> tuple[str, ...]:
    return members_of({name: own.size for name, _, own in _entries(job)})


def measured(
    job: Tables, tables: Sequence[Table], name: str | None = None
) -> tuple[str, tuple[str, ...], Table]:
    """The name, the members and the table of a field, a family or one member.

    By default that is analysis.field, or else a family that starts from grains, or else the first that the
    energy moves.
    """
    if not (name := name or (job.analysis and job.analysis.field) or None):
        first = min(tables, key=lambda table: table.equation_name in ("diffusion", "fixed"))
        name = next((table for table in tables if isinstance(table.initial, Grains)), first).name
    wanted = plain_name(str(name).strip())
    for table in tables:
        if wanted in (table.name, *table.stored):
            return wanted, table.stored if wanted == table.name else (wanted,), table
    raise InputError(f"there is no field {name}; the job has {listed(stored_counts(tables))}")


def stored_counts(tables: Iterable[FieldTable]) -> dict[str, int | None]:
    """What a snapshot holds: each field's name with None, and each family's with its size."""
    each = (dict.fromkeys(one.stored) if one.is_sparse else {one.name: one.count} for one in tables)
    return {name: count for counts in each for name, count in counts.items()}


def formula_of(job: Tables, text: float | str) -> Formula:
    """Any formula or number of the job. What each may name was checked when the job was made."""
    return Formula(str(text), _all_variables(job), _widest_scope(job), may_be_undefined=True)


def written_formulas(job: Tables) -> Iterator[Written]:
    """Every formula of the job, the definitions first."""
    definitions, families, *_ = widest = _widest_scope(job)
    space_time = (*_axes(job), "t")
    everything = (*member_list(job), *space_time)
    for name, meaning in definitions:
        if isinstance(meaning, str):  # by its name, so that a circle is told from its start
            yield Written(f"define.{name}", name, _all_variables(job), widest)
    if isinstance(job.grid.inside, str):
        yield Written("grid.inside", job.grid.inside, _axes(job), Scope(definitions))
    if job.model.potential is not None:
        yield Written("model.potential", job.model.potential, everything, Scope(definitions, families))
    if elasticity := job.elasticity:
        given = {f"elasticity.{key}": text for key, text in elasticity.stiffness.items()}
        given |= {elasticity.key(t, c): text for t in TENSORS for c, text in elasticity.components(t).items()}
        for key, value in given.items():
            is_mean = key.startswith(("elasticity.strain", "elasticity.stress"))
            if isinstance(value, str) and is_mean:
                yield Written(key, value, ("t",), Scope(definitions))
            elif isinstance(value, str):
                yield Written(key, value, everything, Scope(definitions, families))
    for name, table, settings in _entries(job):
        own, initial = (name,) if settings.count else (), settings.initial
        texts = {key: getattr(settings, key) for key in ("anisotropy", "mobility", "diffusivity", "source")}
        for key, text in (texts | {"noise.amplitude": settings.noise and settings.noise.amplitude}).items():
            if isinstance(text, str):
                has_rates = (key, settings.equation) == ("source", "diffusion")
                normal_axes = job.grid.ndim * (key in ("anisotropy", "mobility"))
                scope = Scope(definitions, families, own, has_rates, normal_axes=normal_axes)
                yield Written(_key(table, key), text, everything, scope)
        for key in ("energy", "mobility") if settings.boundaries else ():
            if isinstance(text := getattr(settings.boundaries, key), str):
                yield Written(f"{table}.boundaries.{key}", text, (ANGLE,), Scope(definitions))
        fieldless: dict[str, Any] = {"initial.formula": isinstance(initial, FromFormula) and initial.formula}
        for side, wall in settings.walls or ():
            fieldless |= {f"walls.{side}.{key}": value for key, value in wall or ()}
        for key, text in fieldless.items():
            if isinstance(text, str):
                yield Written(_key(table, key), text, space_time, Scope(definitions, (), own))


def unused_definitions(job: Tables, other_texts: Iterable[str] = ()) -> list[str]:
    """Those that go into neither these texts nor a key that is kept as a formula."""
    if not job.define:
        return []
    texts = [written.text for written in written_formulas(job) if not written.key.startswith("define.")]
    used = {name for text in (*texts, *other_texts) for name in formula_of(job, text).definitions}
    return [name for name in job.define if name not in used]


def input_files(job: Tables) -> dict[str, Path]:
    """The files that the job reads, under their dotted keys."""
    files = {"grid.inside_file": job.grid.inside_file} if job.grid.inside_file else {}
    return files | {
        _key(table, f"initial.{key}"): path
        for _, table, own in _entries(job)
        for key in ("path", "orientations")
        if (path := getattr(own.initial, key, None))
    }


def _entries(job: Tables) -> list[tuple[str, str, FieldSettings]]:
    """Each field's name, the table that its keys are written in, and those keys."""
    if job.fields:
        return [(name, f"fields.{name}", own) for name, own in job.fields.items()]
    keys = {**vars(job.model), "count": None, "sum_to_one": False, "initial": job.initial, "walls": job.walls}
    return [("phi", "model", FieldSettings.model_construct(**keys))]


def _key(table: str, name: str) -> str:
    return name if table == "model" and name.startswith(("initial", "walls")) else f"{table}.{name}"


def _axes(job: Tables) -> tuple[str, ...]:
    return ("x", "y", "z")[: job.grid.ndim]


def _all_variables(job: Tables) -> tuple[str, ...]:
    has_angle = any(own.boundaries for _, _, own in _entries(job))
    return (*member_list(job), *_axes(job), "t", *[ANGLE] * has_angle)


def _widest_scope(job: Tables) -> Scope:
    families = {name: field.size for name, field in (job.fields or {}).items() if field.size}
    definitions = tuple((job.define or {}).items())
    return Scope(definitions, tuple(families.items()), tuple(families), True, normal_axes=job.grid.ndim)
