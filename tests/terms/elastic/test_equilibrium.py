"""The elastic solves, against exact results and the reference's sparse one."""

import numpy as np
import pytest
from elastic_states import at_the_start, elastic_tables
from reference.equations import Equations

P, N = "periodic", "no-flux"
YOUNG, POISSON = 200.0, 0.3
ISOTROPIC = {"young": "200*(1 + k*h)", "poisson": POISSON}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def loaded(cells, boundary, contrast):
    """With every shear that the walls allow, and means held in both ways."""
    mirrors = {axis for axis, kind in zip("xyz", boundary, strict=False) if kind == N}

    def allowed(**tensor):
        return {name: x for name, x in tensor.items() if name[0] == name[1] or not mirrors & set(name)}

    misfit = allowed(xx="e*h", yy="-2*e*h", zz="e*phi", xy="3*e*phi", xz="2*e*h", yz="-e*phi")
    means = {"strain": allowed(zz=0.002, xz=0.003), "stress": allowed(xx=1.0, xy=0.5)}
    return elastic_tables(cells, boundary, contrast, misfit=misfit, **means)


def columns(found):
    return [field.reshape(-1, 1) for field in found.fields.values()]


@pytest.mark.parametrize(("cells", "boundary"), [([17], N), ([12, 9], [P, N]), ([6, 5, 8], P)])
def test_an_isotropic_energy_is_the_variance_of_the_misfit(on_ranks, cells, boundary):
    tables = elastic_tables(cells, boundary, **ISOTROPIC)
    found = on_ranks(1, at_the_start, tables)[0]
    h = found.fields["phi"] ** 2 * (3 - 2 * found.fields["phi"])
    exact = YOUNG * 0.02**2 / (1 - POISSON) * np.prod(tables["grid"]["size"]) * h.var()
    assert found.energy == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("contrast", [0.0, 0.7])
@pytest.mark.parametrize(
    ("cells", "boundary", "ranks", "cut"),
    [
        ([13], [P], 2, (1, 1, 2)),
        ([9, 8], [N, P], 2, (1, 2, 1)),
        ([5, 6, 4], [P, P, P], 1, (1, 1, 1)),
        slow([12], [N], 3, (1, 1, 3)),
        slow([1, 9], [P, P], 4, (1, 4, 1)),
        slow([1], [P], 1, (1, 1, 1)),
        slow([9, 12], [P, P], 3, (1, 3, 1)),
        slow([8, 7], [N, N], 4, (1, 1, 4)),
        slow([4, 5, 6], [P, N, P], 3, (3, 1, 1)),
        slow([9, 8, 9], [P, P, P], 4, (2, 2, 1)),
        slow([9, 8, 9], [N, N, N], 4, (2, 2, 1)),
    ],
)
def test_the_solves_match_the_reference(on_ranks, cells, boundary, ranks, cut, contrast):
    tables = loaded(cells, boundary, contrast)
    found = on_ranks(ranks, at_the_start, tables)[0]
    reference, fields = Equations(tables, found.fields).elasticity, columns(found)
    assert found.process_grid == cut
    assert found.energy == pytest.approx(reference.energy(0.0, fields).item(), rel=1e-11)
    assert found.forces["phi"].ravel() == pytest.approx(reference.forces(0.0, fields)[0].ravel(), abs=1e-10)
    for name, stress in reference.stresses(0.0, fields).items():
        assert np.ravel(found.stress.get(name, 0 * stress)) == pytest.approx(stress.ravel(), abs=1e-9)


@pytest.mark.parametrize("contrast", [0.0, 0.7])
def test_the_force_is_the_derivative_of_the_energy(on_ranks, contrast):
    tables = loaded([7, 6], [P, P], contrast)
    found = on_ranks(1, at_the_start, tables)[0]
    phi, way, nudge = found.fields["phi"], np.random.default_rng(1).normal(size=(6, 7)), 1e-5
    above, below = (on_ranks(1, at_the_start, tables, phi + x * way)[0].energy for x in (nudge, -nudge))
    assert (above - below) / (2 * nudge) == pytest.approx(0.8 * np.vdot(found.forces["phi"], way), rel=1e-7)


def of_a_family_and_a_solute(contrast):
    tables = elastic_tables([5, 4], misfit={"xx": "e*(eta1 - eta2) + e*c/50", "xy": "e*sum(i*eta^2)*c/9"})
    start = {"kind": "random", "mean": 0.5, "amplitude": 0.5}
    field = {"equation": "allen-cahn", "gamma1": 2.0, "initial": start}
    solute = field | {"wells": [0, 10], "initial": start | {"mean": 5, "amplitude": 5}}
    del tables["initial"]
    return tables | {
        "define": {"k": contrast, "e": 0.02, "h": "sum(eta^2)*c/10"},
        "model": {"potential": "sum(eta^2*(1 - eta)^2) + c^2/100"},
        "fields": {"eta": field | {"count": 2}, "c": solute},
    }


@pytest.mark.parametrize(
    "tables",
    [loaded([5, 4], [P, P], k) for k in (0.0, 0.7)] + [slow(of_a_family_and_a_solute(k)) for k in (0.0, 3.0)],
)
def test_the_bound_covers_the_curvature(on_ranks, tables):
    found = on_ranks(1, at_the_start, tables)[0]
    state, reference = np.concatenate(columns(found)), Equations(tables, found.fields).elasticity
    forces = np.concatenate(
        reference.forces(0.0, np.split(state + 1e-30j * np.eye(state.size), len(found.fields)))
    )
    assert np.concatenate([*found.forces.values()]).ravel() == pytest.approx(forces[:, 0].real, abs=1e-10)
    roots = np.sqrt(np.repeat([*found.curvatures.values()], 20))
    assert 0 < np.linalg.eigvalsh(1e30 * forces.imag / np.outer(roots, roots)).max() <= 1


def eshelby(half_axes):
    """His tensor's normal part, for an elliptic cylinder along z or for a sphere (Mura, section 11)."""
    nu = POISSON
    if len(half_axes) == 3:
        return ((8 - 10 * nu) * np.eye(3) + 5 * nu - 1) / (15 * (1 - nu))

    def row(a, b):
        own, other = (b * b + 2 * a * b) / (a + b) ** 2, b * b / (a + b) ** 2
        return np.array([own, other, 0]) + b / (a + b) * np.array([1 - 2 * nu, 2 * nu - 1, 2 * nu])

    return np.array([row(*half_axes), row(*half_axes[::-1])[[1, 0, 2]], np.zeros(3)]) / (2 * (1 - nu))


@pytest.mark.parametrize("contrast", [0.0, 1.0])
@pytest.mark.parametrize(("half_axes", "edge"), [([24, 12], 256), slow([24, 24, 24], 128)])
def test_the_stress_in_an_inclusion_is_eshelbys(on_ranks, half_axes, edge, contrast):
    """Mirrors complete it. The error is that of the worst cell in its inner half."""
    ndim, misfit = len(half_axes), np.array([0.02, 0.01, 0.03])
    tables = elastic_tables([edge] * ndim, N, contrast, **ISOTROPIC)
    tables["elasticity"] |= {"misfit": {"xx": "e*h", "yy": "e*h/2", "zz": "1.5*e*h"}}
    tables["grid"]["size"] = edge
    centres = np.indices([edge] * ndim)[::-1] + 0.5
    radius = np.sqrt(sum((x / a) ** 2 for x, a in zip(centres, half_axes, strict=True)))
    found = on_ranks(1, at_the_start, tables, np.clip(0.5 + (1 - radius) * min(half_axes), 0, 1))[0]

    matrix = YOUNG / (1 + POISSON) * (np.eye(3) + POISSON / (1 - 2 * POISSON))
    tensor, ratio = eshelby(half_axes), 1 + contrast
    equivalent = np.linalg.solve(contrast * tensor + np.eye(3), ratio * misfit)
    exact = matrix @ (tensor - np.eye(3)) @ equivalent
    errors = [
        abs(found.stress[name][radius < 0.5] / x - 1).max()
        for name, x in zip(("xx", "yy", "zz"), exact, strict=True)
    ]
    print(f"the errors are {np.round(errors, 4)}")
    assert max(errors) < 0.02


@pytest.mark.slow
def test_a_soft_disc_concentrates_the_stress_as_kirschs_hole_does(on_ranks):
    tables = elastic_tables([256, 256], N, -0.999, **ISOTROPIC, stress={"yy": 1.0})
    tables["grid"]["size"], tables["define"]["e"] = 256, 0.0
    y, x = np.indices((256, 256)) + 0.5
    found = on_ranks(1, at_the_start, tables, 1.0 * (np.hypot(x, y) < 20))[0]
    near = (20 / x[0, 24:60]) ** 2
    print(f"{found.iterations} iterations")
    assert found.stress["yy"][0, 24:60] == pytest.approx(1 + near / 2 + 1.5 * near**2, rel=0.03)


def test_iterations_do_not_grow_with_the_grid(on_ranks):
    counts = [on_ranks(1, at_the_start, elastic_tables([n, n], P, 0.25))[0].iterations for n in (16, 256)]
    assert 0 < counts[1] <= counts[0] + 1 < 16
