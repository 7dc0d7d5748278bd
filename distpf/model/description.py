"""The one immutable Model that both spellings of a job become."""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from distpf.expressions import Formula, Scope
from distpf.expressions.tree import members_of
from distpf.job.field_tables import FieldTable, Varying, field_tables, formula_of, stored_counts
from distpf.job.tables import Tables
from distpf.model.anisotropy import Tension, faded, tensions
from distpf.model.elasticity import Elasticity, elasticity_of
from distpf.model.equations import EQUATIONS, EquationOfMotion

T = TypeVar("T")

# A user's names begin with a letter, so these parameters are never theirs.
_WELL, _ROOT_OF_WELL = "_gamma2*((phi - _a)*(_b - phi))^2", "sqrt(_gamma2)*(phi - _a)*(_b - phi)"


@dataclass(frozen=True)
class FieldGroup(FieldTable):
    """A field, or a family of like fields: its keys, and what follows from them."""

    temperature: float = 0.0  # of its thermal noise
    ndim: int = 1  # of the grid

    @property
    def equation(self) -> EquationOfMotion:
        return EQUATIONS[self.equation_name]

    @cached_property
    def tensions(self) -> list[Tension]:
        """Of each member, if it has an anisotropy."""
        return tensions(self.anisotropy, self.ndim, len(self.members)) if self.anisotropy else []

    @property
    def mean_gamma1(self) -> float:
        """γ1 a² over all directions, which sets the scales of an interface."""
        return self.gamma1 * min((one.mean_square for one in self.tensions), default=1.0)

    @property
    def implicit_gamma1(self) -> float:
        """The γ1 of L. It covers the curvature of γ1 a² |∇φ|², as S does that of f."""
        return self.gamma1 * max((one.steepest for one in self.tensions), default=1.0)

    @property
    def holds_volume(self) -> bool:
        """Whether its own motion keeps its volume, exactly or nearly."""
        return self.equation.is_conserved or self.constraint != "none"

    @property
    def is_noisy(self) -> bool:
        return bool(self.temperature or self.amplitude)

    @property
    def is_closed(self) -> bool:
        """Whether neither a source nor a wall lets it in or out."""
        return not (self.source or self.rates or self.wall_values("flux", "chemical_potential"))

    @property
    def has_inflow(self) -> bool:
        """Whether the field moves by more than its own force."""
        return not self.is_closed or bool(self.is_noisy or timed(*self.wall_values("value")))

    @property
    def source_follows(self) -> frozenset[str]:
        """The fields, families and members that its source depends on."""
        return self.source.used - set("xyzti") if isinstance(self.source, Formula) else frozenset()

    def wall_values(self, *keys: str) -> list[Varying]:
        """What its walls give for these keys, or for any key."""
        return [
            value for wall in self.walls.values() for key, value in wall.items() if not keys or key in keys
        ]


class Naming(NamedTuple):
    """How files and reports name things. Those of a job without [fields] leave the field's name out."""

    is_by_field: bool

    def either(self, plain: T, by_field: T) -> T:
        return by_field if self.is_by_field else plain

    def prefix(self, name: str) -> str:
        """Of what a checkpoint keeps for a field, a family or a member."""
        return self.either("", f"{name}:")

    def column(self, quantity: str, member: str) -> str:
        """In series.csv."""
        return self.either(quantity, f"{quantity}_{member}")


@dataclass(frozen=True)
class Model:
    """F = ∫ Σ γ1 |∇φ|² + f, and each field's equation of motion."""

    groups: tuple[FieldGroup, ...]  # in the file's order
    potential: Formula  # f
    parameters: Mapping[str, float]  # every number that a formula can name; kernels take them as arguments
    naming: Naming
    gamma2: float | None  # these two, of the built-in well only
    natural_root: Formula | None
    leaves_wells_open: bool  # they are still to be found from the potential
    is_plain: bool  # f is a function of the one field of [model] and of nothing else
    elasticity: Elasticity | None

    @property
    def members(self) -> tuple[str, ...]:
        """Every field and every member of a family, as formulas name them."""
        return members_of(self.counts)

    @property
    def stepped(self) -> tuple[str, ...]:
        """The names of a step's rows."""
        return tuple(name for group in self.groups for name in group.stepped)

    @property
    def stored(self) -> dict[str, int | None]:
        """The `counts` of what a snapshot holds."""
        return stored_counts(self.groups)

    @property
    def grains(self) -> FieldGroup | None:
        """The sparse family."""
        return next((group for group in self.groups if group.is_sparse), None)

    @property
    def counts(self) -> dict[str, int | None]:
        """Each field's name with None, and each family's with its size."""
        return {group.name: group.count for group in self.groups}

    def stands_alone(self, group: FieldGroup) -> bool:
        """Whether f is a part in this one field plus a part without it. Then it has its own phases."""
        return not group.count and group.name not in self.potential.coupled(self.members)

    @property
    def stages(self) -> tuple[list[FieldGroup], list[FieldGroup]]:
        """The groups that the energy pushes, and those that diffuse. A step solves for them in turn."""
        moving = [group for group in self.groups if group.equation.moves]
        return [g for g in moving if g.equation.is_pushed], [g for g in moving if not g.equation.is_pushed]

    @property
    def is_noisy(self) -> bool:
        return any(group.is_noisy for group in self.groups)

    @property
    def timed_formulas(self) -> list[Formula]:
        own = (
            (g.mobility, g.source, *g.wall_values(), *(rate.factor for rate in g.rates)) for g in self.groups
        )
        return timed(*self.bulk_formulas, *(value for values in own for value in values))

    @property
    def bulk_formulas(self) -> list[Formula]:
        """f, and those of the elastic energy."""
        return [self.potential, *(self.elasticity.formulas if self.elasticity else ())]

    @property
    def has_timed_bulk(self) -> bool:
        """Whether the energy that the auxiliary stands for changes by itself, or by a field that diffuses."""
        angles = (v for group in self.groups for v in group.wall_values("contact_angle"))
        is_carried = any(f.used & {g.name, *g.members} for f in self.bulk_formulas for g in self.stages[1])
        return is_carried or bool(timed(*self.bulk_formulas, *angles))

    @property
    def is_driven(self) -> bool:
        """Whether anything feeds energy in."""
        return self.has_timed_bulk or any(group.has_inflow for group in self.groups)

    @property
    def has_known_range(self) -> bool:
        """Whether the wells alone say how steep f will be, so that a fixed step's S can be set beforehand."""
        only = self.groups[0]
        return self.is_plain and not (only.walls or only.anisotropy or self.is_driven or self.elasticity)


_models: dict[int, Model] = {}  # by identity, since equal jobs may list their fields in different orders


def model_of(job: Tables) -> Model:
    """Made once for each job."""
    if id(job) not in _models:
        _models[id(job)] = _made_from(job)
        weakref.finalize(job, _models.pop, id(job))
    return _models[id(job)]


def timed(*values: Varying | None) -> list[Formula]:
    """Those that are formulas in t."""
    return [value for value in values if isinstance(value, Formula) and "t" in value.used]


def _made_from(job: Tables) -> Model:
    groups = tuple(_group(job, table) for table in field_tables(job))
    if job.model.potential is None and not job.fields:
        gamma2, (a, b) = job.model.gamma2, job.model.wells
        scope = Scope((("_gamma2", gamma2 or 0.0), ("_a", a), ("_b", b)))
        potential, root = Formula(_WELL, ["phi"], scope), Formula(_ROOT_OF_WELL, ["phi"], scope)
    else:
        gamma2, potential, root = None, formula_of(job, job.model.potential or 0.0), None
    defined = {name: formula_of(job, name).constant for name in job.define or ()}
    return Model(
        groups,
        potential,
        {name: value for name, value in defined.items() if value is not None} | potential.parameters,
        Naming(is_by_field=bool(job.fields)),
        gamma2,
        root,
        leaves_wells_open=not job.fields and job.model.leaves_wells_open,
        is_plain=not job.fields and potential.used <= {"phi"},
        elasticity=elasticity_of(job),
    )


def _group(job: Tables, table: FieldTable) -> FieldGroup:
    keys: dict[str, Any] = vars(table) | {"temperature": _temperature(job, table), "ndim": job.grid.ndim}
    if isinstance(table.mobility, Formula) and table.has_directed_mobility:
        keys["mobility"] = faded(table.mobility, job.grid.ndim)
    return FieldGroup(**keys)


def _temperature(job: Tables, table: FieldTable) -> float:
    is_thermal = table.amplitude is None and EQUATIONS[table.equation_name].is_pushed
    return job.noise.temperature if job.noise and is_thermal else 0.0
