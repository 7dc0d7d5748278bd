"""The direct solver against the eigenvectors of a dense Laplacian."""

import itertools
from functools import reduce

import numpy as np
import pytest

from distpf.grid.stages import swept_axis, transform_stages
from distpf.job.sections import GridSettings

GAMMA1 = 0.7
# Δt and S: poles that are complex, equal, nearly so on either side, real, and at the ends of the range.
EQUAL = 4 * GAMMA1 / 2.0**2
STEPS = [
    (1e-9, 2),
    (0.01, 2),
    *((EQUAL * (1 + e), 2) for e in (0, 1e-12, 1e-7, -1e-7)),
    (30, 2),
    (1e12, 2),
    (1e3, 0),
]


def fields(shape):
    return np.random.default_rng(1).random((2, *shape))


def solve(settings, conserved):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.solvers.direct.transform_step import TransformStep
    from distpf.solvers.system import Operator, StepSystem, Term

    grid, results = Grid(settings, parallel.start()), []
    phi, force = (field[grid.box].copy() for field in fields(grid.shape))
    solver = TransformStep(grid, ["phi"])
    for dt, stabilizer in STEPS:
        system = StepSystem(Operator(dt, conserved, GAMMA1, stabilizer), (phi,), phi, 0.0, grid.field())
        system.force = force
        system.add(Term(force, 4.0))
        (solution,) = solver.solve([system])
        results.append((system.out, solution.multipliers[0], grid.sum([solution.dissipation])[0]))
    return grid.box, results


def exact(settings, conserved):
    values, vectors = [], []
    for n, h, boundary in zip(settings.cells, settings.spacing, settings.boundary, strict=True):
        difference = (np.roll(np.eye(n), 1, axis=1) - np.eye(n))[: n - (boundary != "periodic")] / h
        k2, waves = np.linalg.eigh(difference.T @ difference)
        values.insert(0, np.r_[0.0, k2[1:]]), vectors.insert(0, waves)
    k2, waves = reduce(np.add.outer, values).ravel(), reduce(np.kron, vectors)
    phi, force = fields(k2.shape) @ waves
    volume, flow = np.prod(settings.spacing), k2 if conserved else 1.0
    for dt, stabilizer in STEPS:
        half = stabilizer + GAMMA1 * k2
        resolvent, mu0 = 1 / (1 + dt * flow * half), 2 * half * phi + force
        p_force = dt * flow * resolvent * force * volume
        a = -(p_force @ mu0) / (4 + p_force @ force)
        mu = resolvent * (mu0 + a * force)
        yield waves @ (phi - dt * flow * mu), a, np.sum(flow * mu**2) * volume


GRIDS = [
    ([70], 3),
    ([4], 4),  # a cell a rank
    ([9, 67], 1),
    ([67, 8], 1),  # swept along x
    ([64, 5], 2),
    ([6, 35], 4),
    ([5, 7], 4),  # blocks, which become slabs
    ([1, 12], 1),
    ([5, 6, 7], 1),
    ([4, 37, 3], 3),
    ([37, 4, 3], 1),
    ([6, 5, 4], 4),  # pencils
    ([1, 6, 17], 2),
    ([53, 8], 2),  # cut along x, whose length is prime
    ([53, 8, 3], 4),
    ([2, 2, 2], 4),
]


@pytest.mark.parametrize("conserved", [False, True])
@pytest.mark.parametrize(("cells", "ranks"), GRIDS)
def test_a_step_is_exact(on_ranks, cells, ranks, conserved):
    for boundary in itertools.product(["no-flux", "periodic"], repeat=len(cells)):
        size = [n * h for n, h in zip(cells, (1.0, 0.8, 1.3), strict=False)]
        settings = GridSettings(cells=cells, size=size, boundary=boundary)
        expected = list(exact(settings, conserved))
        for box, results in on_ranks(ranks, solve, settings, conserved):
            for step, (block, a, dissipation), right in zip(STEPS, results, expected, strict=True):
                whole = right[0].reshape([1, 1, *cells[::-1]][-3:])
                assert np.abs(block - whole[box]).max() < 1e-10, (boundary, step)
                assert a == pytest.approx(right[1], abs=1e-9), (boundary, step)
                assert dissipation == pytest.approx(right[2], rel=1e-6, abs=1e-25), (boundary, step)


def there_and_back_in_singles(settings):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.solvers.direct.lines import Lines

    grid = Grid(settings, parallel.start())
    transform, field = Lines(grid).transform, fields(grid.shape)[0][grid.box].astype(np.float32)
    coefficients, expected, back = transform.room(), transform.room(), np.zeros_like(field)
    transform.forward(field, coefficients)
    transform.forward(field.astype(float), expected)
    transform.inverse(coefficients, back)
    return max(np.abs(coefficients - expected).max(), np.abs(back - field).max())


@pytest.mark.parametrize("cells", [[5, 7], [6, 5, 4], [3, 3, 2]])
def test_single_precision_survives_a_transpose(on_ranks, cells):
    assert max(on_ranks(4, there_and_back_in_singles, GridSettings(cells=cells, size=cells))) < 1e-6


def test_the_cut_or_awkward_axis_is_swept():
    assert swept_axis((1, 2048, 2048), (1, 1, 1)) == 1
    assert swept_axis((1, 2048, 2039), (1, 1, 1)) == 2
    assert swept_axis((256, 251, 256), (1, 1, 1)) == 1
    assert swept_axis((256, 256, 251), (8, 1, 8)) == 2
    assert swept_axis((2, 512, 512), (1, 1, 1)) != 0
    for shape, slabs in (((1, 8192, 8192), (1, 64, 1)), ((1024,) * 3, (64, 1, 1))):
        assert len(transform_stages(shape, slabs, swept_axis(shape, slabs))) == 1
    assert len(transform_stages((1024,) * 3, (32, 32, 1), swept_axis((1024,) * 3, (32, 32, 1)))) == 2
