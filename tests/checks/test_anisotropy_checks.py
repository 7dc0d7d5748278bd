"""What is refused of an anisotropy, and what the checks make of one. Nothing here is stepped."""

import math
import re

import numpy as np
import pytest
from crystals import CUBIC, FOLDS, drop

import distpf
from distpf.checks.combinations import require_steppable
from distpf.checks.dispersion import Dispersion
from distpf.checks.resolution import thinnest_interface
from distpf.expressions import Formula, Scope
from distpf.expressions.angles import with_roots, without_angles
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import NORMAL
from distpf.model import model_of


def refusal(job, settings=None):
    with pytest.raises(distpf.InputError) as caught:
        require_steppable(job.replace(settings or {}))
    return str(caught.value)


def with_fields(**own):
    crystal = {"equation": "allen-cahn", "gamma1": 1, "count": 2, "anisotropy": "1 + 0.01*i*nx^4"}
    heat = {"equation": "diffusion", "diffusivity": 1}
    tables = {"model": {"potential": "sum(c^2*(1 - c)^2)"}, "fields": {"c": crystal | own, "u": heat}}
    return distpf.load_job(tables | {"grid": {"cells": [8, 8], "size": 8}, "time": {"end": 1}})


@pytest.mark.parametrize(
    ("cells", "anisotropy", "folds", "limit"),
    [
        ([8, 8], FOLDS, 4, 1 / 15),
        ([8, 8], FOLDS, 6, 1 / 35),
        ([8, 8], FOLDS, 3, 1 / 8),
        ([8, 8], CUBIC, 4, 1 / 15),
        ([8, 8, 8], CUBIC, 4, 1 / 15),  # it first fails at the ends of the axes
        ([8, 8, 8], CUBIC, 4, -1 / 15),  # and this, midway between two of them
    ],
)
def test_an_anisotropy_past_the_limit_is_refused_with_the_largest_that_would_do(
    cells, anisotropy, folds, limit
):
    job = drop(cells, 2, anisotropy, 1.5 * limit, folds, turn=17)
    advised = float(re.search(r"not convex.*Lower define.strength to (\S+)\.$", refusal(job))[1])
    assert advised == pytest.approx(limit, rel=0.01)
    require_steppable(job.replace({"define.strength": advised}))
    assert "not convex" in refusal(job, {"define.strength": 1.01 * limit})


def test_a_strength_without_a_name_is_given_as_a_share():
    text = refusal(drop([8, 8], 2, "1 + 0.1*cos(4*atan2(ny, nx))"))
    assert "is 0.1, and the largest that would do is 0.0666" in text and "by 0.666 or less" in text


def test_every_member_is_judged():
    require_steppable(with_fields(anisotropy="1 + 0.03*i*cos(4*atan2(ny, nx))"))
    assert "fields.c.anisotropy: is too strong" in refusal(
        with_fields(anisotropy="1 + 0.04*i*cos(4*atan2(ny, nx))")
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model.anisotropy": "abs(nx) + abs(ny)"}, "has a cusp"),
        ({"model.anisotropy": "1 - 0.01*abs(nx)"}, "not convex"),
        ({"model.anisotropy": "if(nx > 0.3, 1.01, 1)"}, "a jump or a ridge"),
        ({"model.anisotropy": "1 + 0.05*cos(4*atan(ny/nx))"}, "atan2(ny, nx) rather than"),
        ({"model.anisotropy": "sqrt(nx)"}, "undefined"),
        ({"model.anisotropy": 0}, "greater than 0"),
        ({"model.anisotropy": "0.05*cos(4*atan2(ny, nx))"}, "greater than 0"),
        ({"model.anisotropy": "1 + phi*nx^2"}, "depends on phi"),
        ({"model.anisotropy": "1 + t*nx^2"}, "depends on t"),
        ({"model.anisotropy": "1 + i*nx^2"}, "is not a name"),
        ({"define.nx": 256}, "uses nx, which in this job is not the normal"),
        ({"model.source": "nx"}, "only for `anisotropy` and `mobility`"),
        ({"model.gamma1": 0}, "model.gamma1 = 0"),
        ({"grid.inside": "9 - x^2"}, "grid.inside"),
        ({"grid.boundary": "relaxing", "grid.wall_rate": 1}, '"relaxing"'),
        ({"walls.y_low.contact_angle": 60}, "walls.y_low.contact_angle"),
        ({"walls.x_high.value": 0}, "walls.x_high.value"),
        ({"scheme.quadratization": "natural"}, '"natural"'),
        ({"model.anisotropy": None, "model.mobility": "1 + nx^2", "grid.inside": "9 - x^2"}, "grid.inside"),
        ({"model.mobility": "1 + nx^2", "noise.temperature": 1e-4, "time.step": 0.1}, "noise.temperature"),
    ],
)
def test_what_cannot_be_stepped_is_refused_by_name(settings, words):
    assert words in refusal(drop([8, 8], 2), settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fields.u.anisotropy": 1}, 'is not for a field with equation = "diffusion"'),
        ({"fields.u.diffusivity": "1 + nx^2"}, "only for `anisotropy` and `mobility`"),
        ({"fields.c.mobility": "1 + sum(c*nx)"}, "inside sum(...)"),
        ({"fields.c.mobility": "1 + nx^2", "fields.c.sum_to_one": True}, "fields.c.sum_to_one"),
    ],
)
def test_what_several_fields_cannot_have_is_refused_by_name(settings, words):
    assert words in refusal(with_fields(), settings)


def test_a_name_of_the_jobs_own_is_not_the_normal():
    job = drop([8, 8], 2, None)
    assert model_of(job.replace({"define.nx": 3, "model.mobility": "nx"})).groups[0].mobility == 3
    field = {"equation": "allen-cahn", "gamma1": 1, "mobility": "1 + nx^2"}
    tables = {"model": {"potential": "nx^2"}, "fields": {"nx": field}, "time": {"end": 1}}
    (group,) = model_of(distpf.load_job(tables | {"grid": job.tables()["grid"]})).groups
    assert group.mobility.used == {"nx"}


def test_the_implicit_part_covers_the_steepest_direction():
    """For four folds that is where a is least: a (a + a″) = (1 − ε)(1 + 15ε)."""
    (group,) = model_of(drop([8, 8], 2, turn=17)).groups
    assert group.implicit_gamma1 == pytest.approx(0.95 * 1.75, rel=1e-5)
    assert group.mean_gamma1 == pytest.approx(1 + 0.05**2 / 2)


def test_widths_and_waves_follow_the_anisotropy():
    assert thinnest_interface(drop([8, 8], 2, 0.5)) == pytest.approx(
        thinnest_interface(drop([8, 8], 2, None)) / 2
    )
    crystal, plain = drop([8, 8], 2), drop([8, 8], 2, None).replace({"model.gamma1": 1.05**2})
    assert Dispersion(crystal, {"phi": 0.5}).rate(0.3) == pytest.approx(
        Dispersion(plain, {"phi": 0.5}).rate(0.3)
    )


@pytest.mark.parametrize(
    ("text", "is_polynomial"),
    [
        ("cos(m*(atan2(ny, nx) - 0.3))", True),
        ("sin(1 - 5*atan2(ny + nz, 2*nx))^2 + cos(atan2(ny, nx)*2 + nz)", True),
        ("cos(3*atan2(ny, nx))*(2 + nz)^1.5/(2 + nx)^2.5", True),
        ("cos(2.5*atan2(ny, nx))", False),
        ("cos(4*abs(atan2(ny, nx)) + 1)", False),
        ("cos(4*atan2(ny, nx) + sign(atan2(ny, nx)))", False),
        ("cos(2*atan2(ny, nx) + atan2(nz, nx))", False),
    ],
)
def test_a_whole_multiple_of_an_angle_becomes_a_polynomial(text, is_polynomial):
    formula = Formula(text, (), Scope((("m", 6.0),), normal_axes=3))
    values = dict(zip(NORMAL.values(), np.random.default_rng(0).uniform(-1, 1, (3, 99)), strict=True))
    tree = with_roots(without_angles(formula.tree, formula.parameters))
    assert evaluated(tree, values | {"m": 6.0}) == pytest.approx(formula.evaluate(**values), abs=1e-13)
    assert all("arctan2" not in repr(part) for part, _, _ in tree.steps) == is_polynomial
    assert math.isfinite(evaluated(tree, dict.fromkeys([*values, "m"], 0.0)))
