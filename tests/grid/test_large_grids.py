"""Grids past 2³¹ cells, none of which is allocated, and the builds of PETSc that can or cannot solve them."""

import json
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launch import ENVIRONMENT, REPOSITORY, python
from starting import fill_initial

import distpf
from distpf import InputError, open_run
from distpf.batch import submission
from distpf.batch.store import open_queue
from distpf.grid.layout import choose_process_grid, even_cuts, largest_block, zyx
from distpf.initial.starts import check_initial
from distpf.job import dump_job, job_from_dict, load_sweep
from distpf.model import model_of
from distpf.runner.review import review
from distpf.solvers.planning import capacity
from distpf.solvers.planning.capacity import Build, require_capacity

USUAL, WIDE = Build(), Build(largest_index=2**63 - 1)
CH, MULTIGRID = {"model.equation": "cahn-hilliard"}, {"solver.method": "multigrid"}
ASSEMBLED, VARYING = {"solver.method": "assembled"}, {"model.mobility": "1 + phi^2"}


def job_of(cells, changes=()):
    tables = {
        "grid": {"cells": cells, "size": cells},
        "model": {"equation": "allen-cahn", "gamma1": 4, "gamma2": 1},
        "initial": {"kind": "random", "mean": 0.5, "amplitude": 0.2, "seed": 7},
        "time": {"end": 3, "step": 1},
    }
    return job_from_dict(tables).replace(dict(changes))


@pytest.mark.parametrize(
    ("edge", "changes", "ranks", "build", "complaint"),
    [
        (2048, CH, 512, USUAL, None),
        (2048, CH | {"scheme.method": "eq", "solver.method": "transform"}, 512, USUAL, None),
        (2048, VARYING | {"solver.method": "chebyshev"}, 512, USUAL, None),
        (2048, CH | MULTIGRID, 512, WIDE, None),
        (1024, MULTIGRID, 64, USUAL, None),
        (1023, CH | MULTIGRID, 64, USUAL, None),
        (1024, CH | MULTIGRID, 64, USUAL, "2,147,483,648 unknowns.*with-64-bit-indices"),
        (1024, CH | VARYING, 64, USUAL, "model.mobility"),
        (2048, VARYING | {"solver.method": "transform"}, 512, USUAL, "model.mobility"),
        (2048, {"solver.petsc_options": "-ksp_monitor"}, 512, USUAL, "petsc_options"),
        (2048, {"grid.boundary": "relaxing", "grid.wall_rate": 1}, 512, USUAL, "relaxing"),
        (2048, {"scheme.method": "eq", "scheme.c0": 1}, 512, USUAL, "scheme.c0"),
        (1024, ASSEMBLED, 2, USUAL, "entries.*more ranks"),
        (1024, {"solver.petsc_options": "-pc_type gamg"}, 2, USUAL, "entries"),
        (1024, ASSEMBLED, 2, WIDE, None),
        (1024, ASSEMBLED, 8, USUAL, None),
        (2048, MULTIGRID, 2, WIDE, "BLAS.*more ranks"),
        (8, MULTIGRID, 1, Build("float32"), "float32 values.*PETSC_DIR"),
    ],
)
def test_only_a_job_that_may_need_a_ksp_is_held_to_petscs_range(
    monkeypatch, edge, changes, ranks, build, complaint
):
    monkeypatch.setattr(capacity, "installed_build", lambda: build)
    job = job_of([edge] * 3, changes)
    process_grid = choose_process_grid(job.grid.cells, ranks)
    if complaint:
        with pytest.raises(InputError, match=complaint):
            require_capacity(job, process_grid)
    else:
        assert require_capacity(job, process_grid) is None


def test_check_takes_2048_cubed_and_shares_its_memory_among_the_ranks(cli, tmp_path):
    changes = CH | {"initial.kind": "formula", "initial.formula": "0.5 + 0.1*cos(x*y*z)", "batch.ranks": 16}
    (tmp_path / "job.toml").write_text(dump_job(job_of([2048] * 3, changes)))
    (given,) = review(load_sweep(tmp_path / "job.toml"))
    (asked,) = json.loads(cli("check", "job.toml", "-n", "128", "--json").stdout)
    assert (given.ranks, asked["ranks"], asked["memory_bytes"]) == (16, 128, 128 * asked["rank_memory_bytes"])
    assert 7 < given.rank_memory_bytes / asked["rank_memory_bytes"] < 8
    assert 6 * 8 * 2048**3 < given.memory_bytes < 16 * 8 * 2048**3


def refusal_of(job):
    with pytest.raises(InputError) as refusal:
        distpf.run(job)
    return str(refusal.value)


def test_what_petsc_cannot_index_is_refused_and_check_says_so(on_ranks, tmp_path):
    if capacity.installed_build() != USUAL:
        pytest.skip("this PETSc has 64-bit indices")
    job, path = (
        job_of([1024] * 3, CH | MULTIGRID | {"output.directory": tmp_path / "run"}),
        tmp_path / "job.toml",
    )
    assert all("with-64-bit-indices" in message for message in on_ranks(2, refusal_of, job))
    assert not any(tmp_path.iterdir())
    path.write_text(dump_job(job))
    assert any("with-64-bit-indices" in warning for warning in review(load_sweep(path))[0].warnings)
    with open_queue(tmp_path / "queue.db") as queue:
        with pytest.raises(InputError, match="with-64-bit-indices"):
            submission.plan(queue, [path], {})
        assert submission.plan(queue, [path], {"batch.backend": "slurm", "batch.image": "wide.sif"})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["transform", "chebyshev", "multigrid", "assembled"])
def test_the_estimate_of_memory_is_within_a_fifth_of_the_peak(method):
    command = python(REPOSITORY / "benchmarks/memory.py", method, "CH-SAV", "3D")
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"n={ranks}" in done.stdout for ranks in (1, 2))


@pytest.mark.slow
def test_the_model_of_scaling_counts_what_real_steps_send():
    command = python(REPOSITORY / "benchmarks/scaling.py", "counts")
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(cut in done.stdout for cut in ("on 1 × 64 × 1", "on 8 × 8 × 1", "on 1 × 8 × 8"))


def test_without_a_ksp_every_step_goes_to_sweeps_or_transforms():
    from distpf.solvers.planning.policy import WITH_KSP, Policy
    from distpf.solvers.system import Operator

    steep = Operator(1e3, True, 4e4, 1.0, 1.0, (1.0, 1.0), np.empty(0), (0.0, 5.0))
    for method in ("auto", "transform"):
        job = job_of([2048] * 3, {"scheme.method": "eq", "solver.method": method})
        assert Policy(job, list(model_of(job).groups), (64, 1, 1)).method([steep]) in WITH_KSP
        without = Policy(job, list(model_of(job).groups), (64, 1, 1), has_ksp=False)
        assert without.method([steep]) == "chebyshev"
        assert not any(map(without.may_go_on_with, WITH_KSP))


def with_petsc(build):
    """The variables that choose another of Debian's builds."""
    found = sorted(Path("/usr/lib/petscdir").glob(f"{build}/lib/python3/dist-packages"))
    if not found:
        pytest.skip(f"no PETSc in /usr/lib/petscdir/{build}")
    return {"PYTHONPATH": str(found[-1])}


def test_complex_petsc_refuses_a_ksp_and_is_right_without_one(cli, tmp_path):
    complex_values = with_petsc("petsc[0-9].*/*-complex")
    (tmp_path / "job.toml").write_text(dump_job(job_of([24, 16], {"output.directory": "run"})))
    refused = cli("run", "job.toml", "--set", "solver.method=assembled", env=complex_values)
    assert (refused.returncode, "complex128 values" in refused.stderr) == (2, True), refused.stderr
    assert not (tmp_path / "run").exists()
    assert cli("run", "job.toml", env=complex_values).returncode == 0
    assert cli("run", "job.toml", "-o", "real").returncode == 0
    found, expected = (open_run(tmp_path / name).snapshots[-1].read() for name in ("run", "real"))
    assert np.array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["multigrid", "assembled"])
def test_64_bit_petsc_gives_the_same_answer(cli, tmp_path, method):
    wide = with_petsc("petsc64*/*-real")
    (tmp_path / "job.toml").write_text(dump_job(job_of([24, 16], CH | {"solver.method": method})))
    assert cli("run", "job.toml", "-o", "wide", ranks=2, env=wide, timeout=400).returncode == 0
    assert cli("run", "job.toml", "-o", "usual", ranks=2).returncode == 0
    found, expected = (open_run(tmp_path / name).snapshots[-1].read() for name in ("wide", "usual"))
    assert np.abs(found - expected).max() < 1e-9


def test_the_build_is_read_without_starting_mpi():
    program = (
        "import sys; from distpf.solvers.planning import capacity, memory;"
        "from petsc4py.lib import ImportPETSc;"
        "print(*capacity.installed_build(), ImportPETSc().Sys.isInitialized(), 'mpi4py.MPI' in sys.modules)"
    )
    environment = ENVIRONMENT | with_petsc("petsc64*/*-real")
    done = subprocess.run(python("-c", program), env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["float64", str(2**63 - 1), "False", "False"], done.stderr


@pytest.mark.parametrize("cells", [[2048] * 3, [2**17, 2**16], [2**35]])
def test_the_last_cells_of_a_large_grid_get_their_own_initial_values(cells):
    shape = zyx(cells, 1)
    corner, out = (*(slice(n - 1, n) for n in shape[:2]), slice(shape[2] - 6, shape[2])), np.empty((1, 1, 6))
    fill_initial(job_of(cells), corner, out)
    draws = np.random.Philox(key=7).advance(math.prod(cells) // 4 - 2).random_raw(8)[2:]
    assert np.array_equal(out.ravel(), 0.5 + 0.2 * ((draws >> np.uint64(11)) * 2.0**-52 - 1))

    ramp = job_of(cells, {"initial.kind": "formula", "initial.formula": "x"})
    fill_initial(ramp, corner, out)
    assert out[0, 0, -1] == cells[0] - 0.5
    assert check_initial(ramp) == (0.5, cells[0] - 0.5)


def test_a_sample_of_a_large_field_finds_small_drops_and_faults_at_walls():
    drop = {"initial.kind": "drops", "initial.radius": 1, "initial.width": 0}
    assert check_initial(job_of([2048] * 3, drop | {"initial.centers": [[701, 13, 1999]]})) == (0, 1)
    assert check_initial(job_of([2048] * 3, drop | {"initial.centers": [[701, 13, 2999]]})) == (0, 0)
    with pytest.raises(InputError, match=r"z = 2047\.5"):
        check_initial(job_of([2048] * 3, {"initial.kind": "formula", "initial.formula": "sqrt(2047 - z)"}))


def test_blocks_cover_a_large_grid():
    shape = (4099, 4096, 4097)
    process_grid = choose_process_grid(shape, 6000)
    sizes = [np.diff(cuts) for cuts in even_cuts(shape, process_grid)]
    assert math.prod(int(size.sum()) for size in sizes) == math.prod(shape) > 2**36
    assert largest_block(shape, process_grid) == tuple(size.max() for size in sizes)


def transformed(message_cells):
    from distpf import parallel
    from distpf.grid import Grid, redistribute
    from distpf.grid.transform import Transform

    grid = Grid(job_of([40, 36]).grid, parallel.start())
    transform, field, back = Transform(grid), grid.field(), grid.field()
    fill_initial(job_of([40, 36]), grid.box, field)
    coefficients = transform.layout.field()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(redistribute, "MESSAGE_CELLS", message_cells)
        transform.forward(field, coefficients)
        transform.inverse(coefficients, back)
    return coefficients.tolist(), bool(np.allclose(back, field))


def test_a_transpose_is_the_same_in_several_messages(on_ranks):
    in_parts = on_ranks(2, transformed, 7)
    assert in_parts == on_ranks(2, transformed, 2**27)
    assert all(came_back for _, came_back in in_parts)


def joined_beyond_32_bits():
    from distpf.measures.droplets import SPANNING, Sizes, _join, _Layers, _Share, label_type

    a, b, c = 2**40, 2**40 + 2**32, 2**40 + 2**33  # names that agree in their low 32 bits
    specks = Sizes(np.array([1]), np.array([0]), np.array([2**31]))
    first = _Share(specks, np.array([2**31]), np.array([1 << 70], object), np.array([[0], [a], [b]]))
    second = _Share(
        specks, np.array([2**32 + 1, 5]), np.array([1 << 71, 1], object), np.array([[0, 1], [b, c], [a, 3]])
    )
    whole, open_cells, *_ = _join([first, second], [_Layers(3 << 70, 0)])
    assert whole.kinds.tolist() == [0, SPANNING]
    return whole.cells.tolist(), whole.counts.tolist(), open_cells.tolist(), np.iinfo(label_type(2**32)).max


def test_droplets_are_named_and_counted_past_32_bits(on_ranks):
    assert on_ranks(1, joined_beyond_32_bits) == [([1, 3 * 2**31 + 1], [2**32, 1], [5], 2**63 - 1)]
