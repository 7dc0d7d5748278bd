"""The elastic energy density, ½ (ε − misfit) : C : (ε − misfit), as a job states it.

A cubic C has three eigenvalues, its moduli. With e = ε − misfit, the density is

    ½ [ (c11 + 2 c12) (tr e)²/3  +  (c11 − c12) Σ (eᵢᵢ − tr e/3)²  +  c44 Σ γ² ]

A tensor is a list in the order of `COMPONENTS`. A strain has the engineer's shears γ = 2 eᵢⱼ there, so that
its product with a stress is a plain sum.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from distpf.expressions import Formula
from distpf.expressions.algebra import add, apply, factored, multiply, simplified, terms_of
from distpf.expressions.tree import Apply, Expression, names, symbols
from distpf.job.elasticity import COMPONENTS, CUBIC, ISOTROPIC, TENSORS
from distpf.job.field_tables import formula_of, member_list
from distpf.job.tables import Tables

AXES = tuple(("xyz".index(name[0]), "xyz".index(name[1])) for name in COMPONENTS)  # of each; x is 0
NORMALS, SHEARS = range(3), range(3, 6)
ENGINEERS = (1.0, 1.0, 1.0, 2.0, 2.0, 2.0)  # a strain's entries, over the tensor's components

_MODULI = {
    CUBIC: ("c11 + 2*c12", "c11 - c12", "c44"),
    ISOTROPIC: ("young/(1 - 2*poisson)", "young/(1 + poisson)", "young/(2 + 2*poisson)"),
}
_DEFINITE = {
    CUBIC: "c11 > |c12|, c11 + 2 c12 > 0 and c44 > 0",
    ISOTROPIC: "young > 0 and -1 < poisson < 0.5",
}

Tensor = Mapping[int, Formula]  # the components that are given, by their place


class Misfit(NamedTuple):
    """Σ tensor × pattern. Each pattern costs a transform, so they are few."""

    patterns: list[Expression]  # in the fields and the place
    tensors: list[list[Expression]]  # strains, in the parameters and t


@dataclass(frozen=True)
class Elasticity:
    stiffness: Mapping[str, Formula]  # by key
    misfit: Tensor
    strain: Tensor  # these two hold the means
    stress: Tensor
    members: tuple[str, ...]  # of the model
    long_axes: tuple[int, ...]  # those of more than one cell
    mirrors: tuple[int, ...]  # those with walls

    @property
    def formulas(self) -> list[Formula]:
        return [f for own in (self.stiffness, self.misfit, self.strain, self.stress) for f in own.values()]

    @property
    def used(self) -> frozenset[str]:
        return frozenset().union(*(formula.used for formula in self.formulas))

    @property
    def condition(self) -> str:
        """For C to be positive definite, in words."""
        return _DEFINITE[tuple(self.stiffness)]

    def moduli(self, stiffness: Mapping[str, Any], arithmetic: Apply) -> list[Any]:
        """From a value for each key of the stiffness."""
        keys = tuple(self.stiffness)
        return [Formula(text, keys).interpret(stiffness, arithmetic) for text in _MODULI[keys]]

    def written_out(self, formula: Formula) -> Expression:
        """In the members, the place and t: with no sum, and with numbers for its parameters."""
        return formula.interpret({name: name for name in (*self.members, *"xyzt")}, apply)

    @cached_property
    def written_out_moduli(self) -> list[Expression]:
        return self.moduli({key: self.written_out(f) for key, f in self.stiffness.items()}, apply)

    @cached_property
    def varying_moduli(self) -> list[Expression]:
        """For the kernels; none if C is the same in every cell."""
        if all(symbols(modulus) <= {"t"} for modulus in self.written_out_moduli):
            return []
        return self.moduli({key: simplified(f.tree) for key, f in self.stiffness.items()}, apply)

    @cached_property
    def split_misfit(self) -> Misfit:
        """By whole components, or by their terms if those have fewer patterns, as variants do."""
        uniform = {"t"}.union(*(formula.parameters for formula in self.misfit.values()))
        trees = {c: multiply(ENGINEERS[c], simplified(f.tree)) for c, f in self.misfit.items()}

        def split(parts: Iterator[tuple[int, Expression]]) -> Misfit:
            tensors: dict[Expression, list[list[Expression]]] = {}
            for c, part in parts:
                weight, pattern = factored(part, lambda factor: names(factor) <= uniform)
                if weight != 0:
                    tensors.setdefault(pattern, [[] for _ in COMPONENTS])[c].append(weight)
            tensors = tensors or {0.0: [[] for _ in COMPONENTS]}
            return Misfit(list(tensors), [[add(*weights) for weights in own] for own in tensors.values()])

        by_term = split((c, term) for c, tree in trees.items() for term in terms_of(tree))
        return min(split(iter(trees.items())), by_term, key=lambda misfit: len(misfit.patterns))

    @cached_property
    def sheared(self) -> list[int]:
        """The shears that the misfit or a load imposes."""
        given = (self.misfit, self.strain, self.stress)
        return [c for c in SHEARS if any(c in own and own[c].constant != 0 for own in given)]

    @cached_property
    def displaced(self) -> list[int]:
        """The axes along which the displacement can differ from place to place."""
        dragged = (axis for c in self.sheared if {*AXES[c]} & {*self.long_axes} for axis in AXES[c])
        return sorted({*self.long_axes, *dragged})

    @cached_property
    def stressed(self) -> list[int]:
        """The components of the stress that symmetry does not make 0."""
        bent = [{axis, other} for axis in self.displaced for other in self.long_axes]
        return [*NORMALS, *(c for c in SHEARS if c in self.sheared or {*AXES[c]} in bent)]

    @cached_property
    def free(self) -> list[int]:
        """The components of the mean strain that follow the stress. A mirror allows no mean shear."""
        is_blocked = [c in SHEARS and bool({*AXES[c]} & {*self.mirrors}) for c in range(len(COMPONENTS))]
        return [c for c in self.stressed if c not in self.strain and not is_blocked[c]]

    def load(self, time: float) -> tuple[list[float], list[float]]:
        """The mean strain and the mean stress that are asked for; 0 where they are not."""

        def values(tensor: Tensor, factors: Sequence[float]) -> list[float]:
            return [
                f * float(tensor[c].evaluate(t=time)) if c in tensor else 0.0 for c, f in enumerate(factors)
            ]

        return values(self.strain, ENGINEERS), values(self.stress, [1.0] * len(COMPONENTS))


def elasticity_of(job: Tables) -> Elasticity | None:
    if (table := job.elasticity) is None:
        return None
    misfit, strain, stress = (
        {COMPONENTS.index(name): formula_of(job, text) for name, text in table.components(tensor).items()}
        for tensor in TENSORS
    )
    return Elasticity(
        {key: formula_of(job, text) for key, text in table.stiffness.items()},
        misfit,
        strain,
        stress,
        member_list(job),
        long_axes=tuple(axis for axis, cells in enumerate(job.grid.cells) if cells > 1),
        mirrors=tuple(axis for axis, kind in enumerate(job.grid.boundary) if kind != "periodic"),
    )


def stress_names(job: Tables) -> list[str]:
    """Of the datasets that snapshots gain."""
    elasticity = elasticity_of(job) if job.output.stress else None
    return [f"stress_{COMPONENTS[c]}" for c in elasticity.stressed] if elasticity else []
