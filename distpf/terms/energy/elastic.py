"""The elastic energy, at mechanical equilibrium.

It is a minimum over displacements. So its force is the plain derivative of the density at that strain, and
the curvature of the density at a fixed strain bounds its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from distpf.checks.elasticity import require_definite
from distpf.errors import InputError, NumericalError
from distpf.expressions.arrays import evaluated
from distpf.grid.layout import Field, Shape, zeros, zyx
from distpf.model import Model, model_of
from distpf.model.elasticity import stress_names
from distpf.parallel import agreed
from distpf.solvers.elastic.problem import Equilibrium, Problem, stiffness_matrix
from distpf.solvers.planning.memory import transpose_fields
from distpf.terms.energy.term import Contribution, EnergyTerm

if TYPE_CHECKING:
    from distpf.job import Job
    from distpf.workspace.history import Stack
    from distpf.workspace.shared import Workspace

_WILD = 0.01  # of a span. If a step that moves further spoils the stiffness, a shorter one is tried.


class Elastic(EnergyTerm):
    column = "elastic_energy"

    def __init__(self, work: Workspace) -> None:
        from distpf.kernels import chain_rule  # these load numba, and start MPI
        from distpf.kernels.cellwise import PITCH
        from distpf.solvers.elastic.uniform import Uniform
        from distpf.solvers.elastic.varying import Varying

        super().__init__(work)
        assert work.model.elasticity
        self._elasticity = elasticity = work.model.elasticity
        solver = Varying if elasticity.varying_moduli else Uniform
        self.equilibrium: Equilibrium = solver(work.grid, elasticity)
        self.inner = (self.equilibrium,)

        patterns = elasticity.split_misfit.patterns
        quantities = [*patterns, *elasticity.varying_moduli]
        self._evaluate = chain_rule.evaluation(work.reserve(chain_rule.values_of(work.model, quantities)))
        derivatives, pairs = chain_rule.derivatives_of(work.model, quantities)
        self._pull = chain_rule.pull_back(work.reserve(derivatives), pairs, len(patterns)) if pairs else None
        self._rows = np.unique([row for place, _ in pairs for row in work.groups[place].rows]).astype(np.intp)
        self._spans = np.array([member.group.profile.span for member in work.members])
        self._quantities, self._weights = (zeros((len(quantities), *work.grid.local_shape)) for _ in range(2))
        self._room = zeros((len(work.members) + 1, 2, PITCH))
        self._new, self._aside, *self._levels = (work.stack() for _ in range(4))  # of the force
        self._has_started = False

    @staticmethod
    def applies_to(model: Model) -> bool:
        return model.elasticity is not None

    @staticmethod
    def is_timed(model: Model) -> bool:
        return model.elasticity is not None and "t" in model.elasticity.used

    @classmethod
    def fields_held(cls, job: Job, process_grid: Shape) -> float:
        model = model_of(job)
        assert model.elasticity
        own, patterns = model.elasticity, len(model.elasticity.split_misfit.patterns)
        pushed = sum(len(g.members) for g in model.stages[0] if own.used & {g.name, *g.members})
        transposes = transpose_fields(zyx(job.grid.cells, 1), process_grid, None) * (len(own.long_axes) > 1)
        held = 4 * pushed + 2 * patterns + transposes
        if not own.varying_moduli:
            return held + 2 * patterns * bool(transposes) + len(stress_names(job))
        vectors = 6 + 3 + bool(transposes)  # the solver's own, the KSP's, and the coefficients
        return held + 2 * 3 + vectors * len(own.displaced) + len(own.stressed) + len(own.stressed[3:]) + 1

    def evaluate(self, fields: Stack, time: float) -> list[Contribution]:
        return self._contribute(self._aside, fields, time, self.equilibrium.solve)

    def propose(self, fields: Stack, time: float) -> list[Contribution]:
        return self._contribute(self._new, fields, time, self.equilibrium.propose)

    def recall(self, fields: Stack, time: float, age: int) -> list[Contribution]:
        self._has_started = True
        recall = partial(self.equilibrium.recall, age=age)
        solve = self.equilibrium.solve if self.is_timed(self._work.model) else recall
        return self._contribute(self._levels[age], fields, time, solve)

    def accept(self) -> None:
        self.equilibrium.accept()
        self._levels, self._new = [self._new, self._levels[0]], self._levels[1]

    def outputs(self, fields: Stack, time: float) -> dict[str, Field]:
        if not (names := stress_names(self._work.job)):
            return {}
        problem = self._problem(fields, time)
        assert problem
        return dict(zip(names, self.equilibrium.stresses(problem), strict=True))

    def close(self) -> None:
        self.equilibrium.close()

    def _contribute(
        self, force: Stack, fields: Stack, time: float, solve: Callable[[Problem, Field], float]
    ) -> list[Contribution]:
        work, curvatures = self._work, np.zeros(len(self._spans))
        energy = solve(problem, self._weights) if (problem := self._problem(fields, time)) else math.nan
        if not self._pull:  # it pushes nothing, and still counts
            return [Contribution(work.members[0], energy, np.empty(0), slice(0), 0.0)]
        if problem:
            weights = self._weights.reshape(len(self._weights), -1)
            arguments = (force.rows, fields.rows, weights, _reaches(problem), self._room)
            self._pull(arguments, self._rows, self._spans, curvatures, *work.at(time))
        else:
            force.rows[self._rows] = math.nan
        cells, energies = slice(self._weights[0].size), {self._rows[0]: energy}  # the first has it for all
        return [
            Contribution(work.members[row], energies.get(row, 0.0), force.rows[row, cells], cells, bound)
            for row, bound in zip(self._rows, curvatures[self._rows], strict=True)
        ]

    def _problem(self, fields: Stack, time: float) -> Problem | None:
        """None for fields that a step has thrown too far."""
        work, elasticity = self._work, self._elasticity
        flat = self._quantities.reshape(len(self._quantities), -1)
        self._evaluate(flat, fields.rows, *work.at(time))
        numbers = {**work.model.parameters, "t": time}
        tensors = np.array([[evaluated(x, numbers) for x in own] for own in elasticity.split_misfit.tensors])
        strain, stress = map(np.array, elasticity.load(time))
        if elasticity.varying_moduli:
            extremes = np.nan_to_num([-flat.min(axis=1), flat.max(axis=1)], nan=math.inf, posinf=math.inf)
            negated, greatest = work.grid.max(extremes)
            least, most = -negated[-3:], greatest[-3:]
            misfit = float(np.maximum(negated, greatest)[:-3] @ abs(tensors).max(axis=1))
        else:
            least = most = np.array([evaluated(x, numbers) for x in elasticity.written_out_moduli])
            misfit = 0.0
        if not (least.min() > 0 and np.isfinite(most).all()):
            self._refuse_unless_wild(fields, time)
            return None
        if not math.isfinite(misfit + tensors.sum() + strain.sum() + stress.sum()):
            return None
        moduli = (float(most[0]), float(most[1]), float(most[2]))
        material = (self._quantities, tensors, moduli, max(most / least), misfit)
        return Problem(time, work.history.last_step, *material, strain, stress)

    def _refuse_unless_wild(self, fields: Stack, time: float) -> None:
        work = self._work
        moves = np.abs(fields.rows - work.history.now.rows).max(axis=1) / self._spans
        move = work.grid.max(np.nan_to_num(moves, nan=math.inf, posinf=math.inf)).max()
        if move <= _WILD or (work.job.time.step != "auto" and move < math.inf):
            values = dict(zip(work.model.members, fields.blocks, strict=True)) | work.centres
            try:
                with agreed(work.grid.comm):
                    require_definite(self._elasticity, values, time)
            except InputError as error:
                raise (NumericalError if self._has_started else InputError)(str(error)) from None


def _reaches(problem: Problem) -> Field:
    """For `chain_rule`. A pattern's is the size of its tensor in the stiffest medium."""
    of_patterns = np.einsum("mi,ij,mj->m", problem.tensors, stiffness_matrix(problem.moduli), problem.tensors)
    return np.sqrt([*of_patterns, *(2 / modulus for modulus in problem.moduli)])
