"""The elastic energy by a sparse direct solve, with all three displacements and all six strains.

    E = least over u of  Σ ½ (ε − misfit) C (ε − misfit) − stress · mean strain,    ε = B u + the held means

Displacements lie on faces, normal strains in cells, and shears on edges. An edge has the mean misfit of its
cells, and the mean of their 1/c44. A wall has no face and no edge. Shears are the engineer's.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
_AXES = [["xyz".index(letter) for letter in name] for name in NAMES]


class Elasticity:
    def __init__(self, table, grid, formulas, mesh):
        self._mesh, self._members = mesh, len(formulas.symbols)
        misfit, strain, stress = (_components(table.get(key, {})) for key in ("misfit", "strain", "stress"))
        if "young" in table:
            young, poisson = formulas.read(table["young"]), formulas.read(table["poisson"])
            shear, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
            stiffness = [lame + 2 * shear, lame, shear]
        else:
            stiffness = [formulas.read(table[key]) for key in ("c11", "c12", "c44")]

        def strains(tensor):
            return [formulas.read(tensor.get(name, 0)) * len(set(name)) for name in NAMES]

        material = [*stiffness, *strains(misfit)]
        self._material = formulas.function(material)
        self._slopes = formulas.function([x.diff(s) for s in formulas.symbols.values() for x in material])
        self._held = formulas.function(strains(strain))
        self._load = formulas.function([formulas.read(stress.get(name, 0)) for name in NAMES])
        self._discretise(grid, formulas, strain)
        self._stiffness = self._factors = None

    def energy(self, time, fields):
        return self._equilibrium(time, fields)[0]

    def stresses(self, time, fields):
        """By name, in the cells."""
        stress = self._equilibrium(time, fields)[2]
        return {name: mean.T @ own for name, mean, own in zip(NAMES, self._means, stress, strict=True)}

    def forces(self, time, fields):
        """For each member: the energy's derivative at a fixed displacement."""
        _, (xx, yy, zz, *_), stress, c44 = self._equilibrium(time, fields)
        squares = sum(mean.T @ own**2 for mean, own in zip(self._means[3:], stress[3:], strict=True))
        by_material = [(xx**2 + yy**2 + zz**2) / 2, xx * yy + xx * zz + yy * zz, squares / (2 * c44**2)]
        by_material += [-(mean.T @ own) for mean, own in zip(self._means, stress, strict=True)]
        slopes = iter(self._slopes(self._mesh.place, time, fields))
        return [sum(weight * next(slopes) for weight in by_material) for _ in range(self._members)]

    def _equilibrium(self, time, fields):
        """The columns of `fields` may differ only by a complex step, for which two Newton steps are exact."""
        c11, c12, c44, *misfit = (x + 0 * sum(fields) for x in self._material(self._mesh.place, time, fields))
        on_edges = [1 / (mean @ (1 / c44)) for mean in self._means[3:]]
        held, load = (function((0, 0, 0), time) for function in (self._held, self._load))
        offsets = [own - mean @ x for own, mean, x in zip(held, self._means, misfit, strict=True)]
        pull = np.zeros((self._strains[0].shape[1], 1))
        pull[pull.size - len(self._free) :, 0] = [self._mesh.size * load[c] for c in self._free]

        def state(u):
            strain = [b @ u + offset for b, offset in zip(self._strains, offsets, strict=True)]
            normal = [(c11 - c12) * own + c12 * sum(strain[:3]) for own in strain[:3]]
            return strain, normal + [c * own for c, own in zip(on_edges, strain[3:], strict=True)]

        u, solve = 0 * pull, self._solver(*(np.real(x[:, 0]) for x in (c11, c12, *on_edges)))
        for _ in range(1 + np.iscomplexobj(c11)):
            residual = sum(b.T @ own for b, own in zip(self._strains, state(u)[1], strict=True)) - pull
            u = u - solve(residual.real) - (1j * solve(residual.imag) if np.iscomplexobj(residual) else 0)
        strain, stress = state(u)
        stored = sum((e * s).sum(axis=0) for e, s in zip(strain, stress, strict=True)) / 2
        return self._mesh.cell_volume * (stored - (pull * u).sum(axis=0)), strain, stress, c44

    def _solver(self, c11, c12, *on_edges):
        stiffness = np.concatenate([c11 - c12, c11 - c12, c11 - c12, *on_edges, c12])
        if not np.isfinite(stiffness).all():
            return lambda residual: np.nan * residual
        if not np.array_equal(stiffness, self._stiffness):
            matrix = self._stacked.T @ self._stacked.multiply(stiffness[:, None])
            self._stiffness, self._factors = stiffness, splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0)
        return lambda residual: self._factors.solve(np.ascontiguousarray(residual))

    def _discretise(self, grid, formulas, held):
        given = np.atleast_1d(grid["cells"])
        sizes, kinds = (
            np.broadcast_to(x, given.shape).tolist()
            for x in (formulas.numbers(grid["size"]), grid.get("boundary", "no-flux"))
        )
        counts, sizes = [*given, 1, 1][:3], [*sizes, 1, 1][:3]
        is_mirror = [kind != "periodic" for kind in [*kinds, "periodic", "periodic"][:3]]
        cells = [sparse.identity(n, format="csr") for n in counts]
        above = [own[np.roll(np.arange(n), -1)] for own, n in zip(cells, counts, strict=True)]
        faces = [n - mirror for n, mirror in zip(counts, is_mirror, strict=True)]
        slope = [(above[a] - cells[a])[: faces[a]] * (counts[a] / sizes[a] * sizes[0]) for a in range(3)]
        mean = [(above[a] + cells[a])[: faces[a]] / 2 for a in range(3)]

        def on_grid(factors):
            return reduce(sparse.kron, [factors.get(axis, cells[axis]) for axis in (2, 1, 0)]).tocsr()

        def derivative(i, j):
            """Of uᵢ along j. Its first value is pinned, unless a mirror stops it from sliding."""
            factors = {i: -slope[i].T} if i == j else {i: sparse.identity(faces[i]), j: slope[j]}
            return on_grid(factors)[:, int(not is_mirror[i]) :]

        self._means = [on_grid({} if i == j else {i: mean[i], j: mean[j]}) for i, j in _AXES]
        self._free = [
            c
            for c, (i, j) in enumerate(_AXES)
            if NAMES[c] not in held and (i == j or not (is_mirror[i] or is_mirror[j]))
        ]
        self._strains = []
        for c, (i, j) in enumerate(_AXES):
            rows = self._means[c].shape[0]
            blocks = [
                derivative(a, i + j - a)
                if a in (i, j)
                else sparse.csr_matrix((rows, derivative(a, a).shape[1]))
                for a in range(3)
            ]
            means = sparse.csr_matrix(np.outer(np.ones(rows), np.equal(self._free, c)))
            self._strains.append(sparse.hstack([*blocks, means]).tocsr())
        self._stacked = sparse.vstack([*self._strains, sum(self._strains[:3])]).tocsr()


def _components(tensor):
    return tensor if isinstance(tensor, dict) else dict.fromkeys(NAMES[:3], tensor)
