"""A driving force does not make an interface thin: its width is judged where the phases coexist."""

import math

import pytest
from launch import REPOSITORY

import distpf
from distpf.checks.resolution import resolution_warnings, thinnest_interface


@pytest.mark.parametrize(
    ("path", "width"),
    [
        ("tests/stepping/published/karma-rappel.toml", 2 * math.sqrt(2)),
        ("tests/stepping/published/kobayashi.toml", 4 * math.sqrt(2) * 0.015),
        ("tests/stepping/published/grand-potential.toml", 4 * math.sqrt(2)),
        ("jobs/kks-precipitate.toml", 4.0),
    ],
)
def test_the_width_is_that_of_the_double_well_alone(path, width):
    job = distpf.load_job(REPOSITORY / path)
    assert thinnest_interface(job) == pytest.approx(width, rel=0.03)
    assert not resolution_warnings(job)
    assert resolution_warnings(job.replace({"grid.cells": [n // 3 for n in job.grid.cells]}))


def test_a_solute_that_is_mixed_at_one_composition_adds_to_the_barrier():
    """To second order in Δ, the change of f's slope in c across the interface, it adds Δ²/(8 f″)."""
    job, kelvin = distpf.load_job(REPOSITORY / "tests/stepping/published/nickel-copper.toml"), 1539.15
    change = 1728 * (kelvin / 1358 - 1) - 2350 * (kelvin / 1728 - 1)
    barrier = 3 * 3.3e-5 / 7.5e-6 / 16 + change**2 / (8 * 4 * 8.314 * kelvin / 7.42)
    assert thinnest_interface(job) == pytest.approx(math.sqrt(3 * 3.3e-5 * 7.5e-6 / barrier), rel=0.02)
