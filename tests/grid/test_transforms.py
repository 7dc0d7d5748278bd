"""The vector transforms against their plain twin, the twin against its definition, and the fallback."""

import itertools
import subprocess

import numpy as np
import pytest
from launch import ENVIRONMENT, python
from run_helpers import job_file

import distpf
from distpf.grid import fourier, plain_fourier

# Every remainder of a tile's width, each radix and their mixtures, and lengths that are padded.
LENGTHS = [*range(1, 34), 98, 211, 256, 360, 422, 1021, 2048]
both_bases = pytest.mark.parametrize("periodic", [False, True], ids=["cosine", "hartley"])


def block(shape, order=(0, 1, 2), dtype=np.float64, padding=0):
    """Random values, with the axes in this order in memory, and a gap after each row."""
    *outer, inner = (shape[axis] for axis in order)
    memory = np.random.default_rng(shape).random((*outer, inner + padding)).astype(dtype)
    return memory[..., :inner].transpose(np.argsort(order))


def difference(source, out, *how):
    expected = np.empty(out.shape)
    plain_fourier.transform(source, expected, *how)
    fourier.transform(source, out, *how)
    return np.abs(out - expected).max()


@both_bases
@pytest.mark.parametrize("n", [1, 2, 7, 12])
def test_the_twin_projects_on_the_documented_waves(n, periodic):
    k, j = np.ogrid[:n, :n]
    if periodic:
        angle = 2 * np.pi * np.where(k % 2, 1, -1) * ((k + 1) // 2) * j / n
        waves = (np.cos(angle) + np.sin(angle)) / np.sqrt(n)
    else:
        waves = np.sqrt(np.where(k, 2, 1) / n) * np.cos(np.pi * k * (j + 0.5) / n)
    for forward, expected in ((True, waves), (False, waves.T)):
        matrix = np.eye(n)[None]
        plain_fourier.transform(matrix, matrix, 1, periodic, forward)
        assert np.abs(matrix - expected).max() < 1e-13


@both_bases
def test_any_length_there_and_back(periodic):
    for n in LENGTHS:
        lines = block((2, 19, n))
        coefficients, back = block(lines.shape, (0, 2, 1)), np.zeros_like(lines)
        assert difference(lines, coefficients, 2, periodic, True) < 1e-13
        assert difference(coefficients, back, 2, periodic, False) < 1e-13
        assert np.abs(back - lines).max() < 1e-13


@both_bases
@pytest.mark.parametrize("shape", [(5, 18, 35), (1, 33, 9), (6, 1, 17), (1, 1, 20)], ids=str)
def test_any_axis_and_strides(shape, periodic):
    orders = list(itertools.permutations(range(3)))
    for axis, forward, order in itertools.product(range(3), (True, False), orders):
        if shape[axis] == 1:
            continue
        source = block(shape, order)
        for other in orders:
            if axis in (order[2], other[2]) or order[2] == other[2]:  # as `Transform` lays them out
                out = block(shape, other, padding=3)
                gaps = out.base[..., -3:].copy()
                assert difference(source, out, axis, periodic, forward) < 1e-13
                assert np.array_equal(out.base[..., -3:], gaps)
        assert np.array_equal(source, block(shape, order))
        assert difference(source, source, axis, periodic, forward) < 1e-13


@both_bases
@pytest.mark.parametrize("forward", [True, False])
def test_single_precision_only_rounds_what_is_stored(periodic, forward):
    """A rough solve keeps its fields in single precision, and their coefficients in double."""
    shape = (3, 211, 20)
    single, double = block(shape, dtype=np.float32), block(shape)
    for axis in range(3):
        if forward:
            assert difference(single, double, axis, periodic, True) < 1e-13
        else:
            assert difference(double, single, axis, periodic, False) <= 2.0**-24 * np.abs(single).max()


RUN = """
import sys

import distpf

distpf.run(distpf.load_job(sys.argv[1], ["output.directory=" + sys.argv[2]]), quiet=True)
assert ("scipy.fft" in sys.modules) == (sys.argv[2] == "plain")
"""
# Only the transforms use `transposed`. Its stand-in also changes their key in the cache of kernels.
WITH_CODE_THAT_LLVM_REFUSES = """
from distpf import lanes

@lanes.intrinsic
def transposed(_, square):
    def emit(context, builder, signature, values):
        lanes._call(builder, "llvm.sqrt.v8f64", lanes._INDEX)
        return values[0]

    return square(square), emit

lanes.transposed = transposed
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_scipy_is_loaded_and_serves_only_if_the_kernel_cannot_be_compiled(tmp_path, ranks):
    grid = {"cells": [12, 10, 32], "size": [1.2, 1, 3.2], "boundary": ["periodic", "no-flux", "no-flux"]}
    changes = {"initial.formula": "0.5 + 0.3*sin(7*x + 5*y*z)", "solver.method": "transform"}
    job = job_file(tmp_path, {f"grid.{key}": value for key, value in grid.items()}, changes)
    notes, fields = {}, {}
    for name, script in {"fast": RUN, "plain": WITH_CODE_THAT_LLVM_REFUSES + RUN}.items():
        (tmp_path / "script.py").write_text(script)
        command = python("script.py", job, name, ranks=ranks)
        done = subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=240
        )
        assert done.returncode == 0, done.stderr
        notes[name] = [line for line in done.stderr.splitlines() if not line.startswith("warning: ")]
        fields[name] = distpf.open_run(tmp_path / name).snapshots[-1].read()
    (note,) = notes["plain"]
    assert "scipy" in note and notes["fast"] == []
    assert np.abs(fields["plain"] - fields["fast"]).max() < 1e-12
