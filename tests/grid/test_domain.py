"""A shape's cells, surface and pores."""

import numpy as np
import pytest
from scipy import ndimage

from distpf.job import job_from_dict


def cut(cells, size, formula, as_mask=False, boundary="no-flux"):
    """The volume; and whole, the cells, the area in each, and each one's pore's number of cells."""
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.initial.shape import level_set

    job = job_from_dict(
        {
            "grid": {"cells": cells, "size": size, "inside": formula, "boundary": boundary},
            "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1},
            "time": {"end": 1},
        }
    )
    grid = Grid(job.grid, parallel.start())
    grid.cut_out(lambda box: np.where(level_set(job, box) > 0, 1.0, -1.0) if as_mask else level_set(job, box))
    domain, whole = grid.domain, np.zeros((3, *grid.shape))
    areas, share = grid.field(), grid.field()
    areas.ravel()[domain.surface[0]] = domain.surface[1] * grid.cell_volume
    domain.pores.level(share, 1.0, ())
    whole[(..., *grid.box)] = domain.inside, areas, share
    return grid.volume, *grid.sum(whole)


@pytest.mark.parametrize("as_mask", [False, True])
@pytest.mark.parametrize(
    ("cells", "size", "formula", "area"),
    [
        ([64, 48], [1, 1], "0.3^2 - (x - 0.5)^2 - (y - 0.5)^2", 2 * np.pi * 0.3),
        *(
            ([96, 96], [1, 1], f"y - 0.003 - {slope}*x", np.hypot(1, slope))
            for slope in (0.1, 0.3, 0.58, 0.9)
        ),
        ([32, 32, 24], [1, 1, 1], "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 - 0.35^2", 4 * np.pi * 0.35**2),
        ([16], [2], "x - 0.7", 1),
    ],
)
def test_the_surface_has_its_true_area(on_ranks, cells, size, formula, area, as_mask):
    alone, shared = (on_ranks(ranks, cut, cells, size, formula, as_mask)[0][2] for ranks in (1, 4))
    assert alone.sum() == pytest.approx(area, rel=0.02)
    assert shared == pytest.approx(alone, abs=1e-12)


@pytest.mark.parametrize("as_mask", [False, True])
def test_a_rectangle_has_sharp_corners(on_ranks, as_mask):
    formula = "min(min(x - 2, 12 - x), min(y - 1, 5 - y))"
    volume, inside, areas, _ = on_ranks(2, cut, [16, 12], [16, 6], formula, as_mask)[0]
    assert volume == inside.sum() / 2 == 40
    assert areas.sum() == 28


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_pores_are_found_across_ranks_and_periodic_edges(on_ranks, ranks):
    formula, boundary = "sin(7*x*y) + cos(11*x + y^2) - 0.1", ["periodic", "no-flux"]
    _, (inside,), _, (share,) = on_ranks(ranks, cut, [14, 12], [14, 12], formula, boundary=boundary)[0]
    labels, count = ndimage.label(inside)
    for row in range(len(labels)):
        if labels[row, 0] and labels[row, -1]:
            labels[labels == labels[row, 0]] = labels[row, -1]
    assert 3 < np.unique(labels).size <= count
    assert share == pytest.approx(inside / np.bincount(labels.ravel())[labels])


def test_an_empty_domain_has_no_volume(on_ranks):
    assert on_ranks(2, cut, [8, 8], [1, 1], "x - 2")[0][0] == 0
