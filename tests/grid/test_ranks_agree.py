import numpy as np
import pytest
from stepping import changed, evolve, reference_job

from distpf.errors import InputError
from distpf.grid.layout import choose_process_grid

RANDOM = {"kind": "random", "mean": 0.45, "amplitude": 0.3, "seed": 7}
GRIDS = {
    "1d": {"cells": [101], "size": [3.0], "boundary": "periodic"},
    "37x53": {"cells": [37, 53], "size": [1.0, 2.0], "boundary": ["periodic", "no-flux"]},
    "walls": {"cells": [19, 14], "size": [1.0, 0.3], "boundary": "relaxing", "wall_rate": 5.0},
    "3d": {"cells": [11, 9, 13], "size": [0.5, 0.6, 0.7], "boundary": ["no-flux", "periodic", "periodic"]},
    "thin": {"cells": [3, 2, 3], "size": [0.2, 0.1, 0.1], "boundary": ["periodic", "periodic", "no-flux"]},
}
CASES = [
    ("AC-L2-SAV", "plain"),
    ("AC-P-EQ", "plain"),
    ("CH-SAV", "plain"),
    ("AC-L1-SAV", "variable-mobility"),
    ("CH-EQ", "variable-mobility"),
]


def job_on(grid, scheme, variant, method):
    from distpf.job import job_from_dict

    tables = reference_job(scheme, variant).tables() | {"grid": GRIDS[grid], "initial": RANDOM}
    return changed(job_from_dict(tables), time_step=0.05, time_end=0.15, solver_method=method)


def fields(grid, method):
    return np.array([evolve(job_on(grid, *case, method)).phi for case in CASES])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("method", ["multigrid", "transform", "chebyshev", "assembled"])
@pytest.mark.parametrize("counts", [(1, 4), pytest.param((2, 3), marks=pytest.mark.slow)], ids=str)
def test_any_rank_count_and_method_gives_the_same_field(on_ranks, grid, method, counts):
    expected = on_ranks(1, fields, grid, "multigrid")[0]
    for ranks in counts:
        assert np.abs(on_ranks(ranks, fields, grid, method)[0] - expected).max() < 1e-9, ranks


def test_automatic_steps_agree_across_ranks(on_ranks):
    job = changed(job_on("37x53", "CH-SAV", "plain", "auto"), time_step="auto")
    one, three = (on_ranks(ranks, evolve, job)[0] for ranks in (1, 3))
    assert len(one.dt) == len(three.dt)
    assert np.abs(one.phi - three.phi).max() < 1e-9


@pytest.mark.slow
def test_sixty_four_ranks(on_ranks):
    for grid in ("37x53", "3d"):
        for method in ("multigrid", "transform"):
            many = on_ranks(64, fields, grid, method, timeout=1800)[0]
            assert np.abs(many - on_ranks(1, fields, grid, method)[0]).max() < 1e-9


def test_too_many_ranks_is_explained(cli, tmp_path):
    from distpf.job import dump_job

    (tmp_path / "job.toml").write_text(dump_job(reference_job("AC-SAV", grid_cells=[2, 2])))
    result = cli("run", "job.toml", ranks=3)
    assert result.returncode == 2
    assert result.stderr.count("too many ranks") == 1
    assert "run on 2" in result.stderr


@pytest.mark.parametrize(
    ("shape", "ranks", "expected"),
    [
        ((1, 8192, 8192), 1024, (1, 1024, 1)),
        ((1, 256, 256), 64, (1, 64, 1)),
        ((1, 128, 128), 64, (1, 8, 8)),
        ((1024, 1024, 1024), 64, (64, 1, 1)),
        ((256, 256, 256), 64, (8, 8, 1)),
        ((256, 256, 256), 1024, (32, 32, 1)),
        ((32, 32, 32), 64, (8, 8, 1)),
        ((16, 16, 16), 64, (4, 4, 4)),
        ((1, 2048, 2039), 4, (1, 1, 4)),
        ((1, 2039, 2039), 4, (1, 4, 1)),
        ((1, 2048, 2000), 4, (1, 4, 1)),
        ((256, 251, 256), 4, (1, 4, 1)),
        ((256, 256, 251), 64, (8, 1, 8)),
    ],
)
def test_process_grids(shape, ranks, expected):
    assert choose_process_grid(shape, ranks) == expected


def test_the_most_ranks_that_fit_are_named():
    with pytest.raises(InputError, match="run on 66"):
        choose_process_grid((1, 37, 53), 67)
