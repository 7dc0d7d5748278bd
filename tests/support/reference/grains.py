"""A job with count = "grains", written out as a dense family with a term for each pair of grains."""

import itertools

import numpy as np
from scipy.optimize import brentq, minimize

from reference.formulas import Formulas

_TRACE = 1e-14


def written_out(tables, name, count, bunge=None, at_rest=None):
    """Grain n is member n, with the angles in row n − 1. `at_rest` has the other fields beside a boundary."""
    family = tables["fields"][name] | {"count": count, "initial": {"kind": "grains", "count": count}}
    tables = tables | {"model": dict(tables["model"]), "fields": tables["fields"] | {name: family}}
    if not (laws := family.pop("boundaries", None)):
        return tables
    formulas = Formulas(tables.get("define", {}), ["angle"], {})
    factors = formulas.function([formulas.read(laws.get(key, 1)) for key in ("energy", "mobility")])
    tension, weights, flows = _Tension(tables, name, at_rest or {}), [], []
    for i, j in itertools.combinations(range(count), 2):
        angle = misorientation(bunge[i], bunge[j], laws.get("symmetry", "cubic"))
        energy, mobility = (float(np.real(x)) for x in factors((0, 0, 0), 0, [np.float64(angle)]))
        tables["model"]["potential"] += (
            f" + ({tension.coupling_for(energy)!r})*{name}{i + 1}^2*{name}{j + 1}^2"
        )
        weights.append("*".join(f"(({name}{n + 1}/{tension.well!r})^2 + {_TRACE})" for n in (i, j)))
        flows.append(f"{energy * mobility!r}*{weights[-1]}")
    family["mobility"] = f"({family.get('mobility', 1)})*({' + '.join(flows)})/({' + '.join(weights)})"
    return tables


def misorientation(first, second, symmetry):
    """In degrees, from Bunge's matrices, which take the sample's axes to the crystal's."""
    a, b = (_about(2, phi2) @ _about(0, big) @ _about(2, phi1) for phi1, big, phi2 in (first, second))
    if symmetry == "cubic":
        signed = itertools.product(itertools.permutations(np.eye(3)), itertools.product((1, -1), repeat=3))
        group = [m for rows, signs in signed if np.linalg.det(m := np.array(rows) * signs) > 0]
    else:
        group = [_about(2, 60 * n) @ _about(0, flip) for n in range(6) for flip in (0, 180)]
    return np.degrees(np.arccos(min(max(np.trace(s @ b @ a.T) - 1 for s in group) / 2, 1)))


def _about(axis, degrees):
    (i, j), matrix, angle = [n for n in range(3) if n != axis], np.eye(3), np.radians(degrees)
    matrix[[i, i, j, j], [i, j, i, j]] = np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)
    return matrix


class _Tension:
    """Of a flat boundary between two grains, relaxed on a fine mesh."""

    def __init__(self, tables, name, others):
        pair, family = [f"{name}1", f"{name}2"], tables["fields"][name]
        formulas = Formulas(tables.get("define", {}), [*pair, *others], {name: pair})
        f, own = formulas.read(tables["model"]["potential"]), [formulas.symbols[n] for n in pair]
        function = formulas.function([f, *map(f.diff, own), f.diff(own[1], 2)])
        self._f = lambda a, b: function((0, 0, 0), 0, [a, b, *map(np.float64, others.values())])
        self.well, self._gamma1 = (
            formulas.number(family.get("wells", (0, 1))[1]),
            formulas.number(family["gamma1"]),
        )
        self._level, *_, self._stiffness = self._f(np.float64(self.well), np.float64(0))
        self._plain = self._of(0.0)

    def coupling_for(self, factor):
        unit = self._stiffness / (2 * self.well**2)
        return (
            0.0
            if factor == 1
            else unit * brentq(lambda g: self._of(g * unit) / self._plain - factor, -0.93, 9, xtol=1e-5)
        )

    def _of(self, coupling):
        h, x = 0.2 * np.sqrt(2 * self._gamma1 / self._stiffness), np.arange(-150, 150) + 0.5
        unit = self._stiffness * self.well**2

        def energy(u):
            a, b = self.well * u, self.well * u[::-1]
            f, slope, *_ = self._f(a, b)
            steps = np.diff(a, prepend=0, append=self.well) / h
            total = (f - self._level + coupling * (a * b) ** 2).sum() + 2 * self._gamma1 * steps @ steps
            force = 2 * (slope + 2 * coupling * a * b * b) - 4 * self._gamma1 * np.diff(steps) / h
            return total / unit, force * self.well / unit

        return minimize(energy, (1 + np.tanh(x / 10)) / 2, jac=True, method="L-BFGS-B", tol=1e-12).fun
