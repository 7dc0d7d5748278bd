"""[define], [fields], [walls] and [noise]: their formulas, overrides, sweeps and refusals."""

import pickle

import numpy as np
import pytest
from generated_code import value_in_code
from job_samples import CLEAN, COUPLED, refusal, refusal_of, saved

from distpf.checks.idle import idle_settings
from distpf.job import dump_job, job_from_dict, load_job, load_sweep
from distpf.job.field_tables import formula_of, input_files
from distpf.job.keys import copy_with
from distpf.job.schema import require_start
from distpf.model import model_of


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    return load_job(saved(tmp_path_factory.mktemp("job"), COUPLED))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return load_job(saved(tmp_path_factory.mktemp("job"), CLEAN))


def test_one_view_serves_one_field_and_many(plain, coupled):
    (phi,) = model_of(plain).groups
    assert (phi.members, phi.gamma1, phi.initial, phi.walls) == (("phi",), 0.005, plain.initial, {})
    assert (phi.key("mobility"), phi.key("initial.path")) == ("model.mobility", "initial.path")
    c, eta = model_of(coupled).groups
    assert model_of(coupled).members == ("c", "eta1", "eta2", "eta3")
    assert (c.count, c.gamma1, c.mobility, c.key("mobility")) == (None, 1.5, 4.0, "fields.c.mobility")
    assert {key: value.text for key, value in c.walls["y_low"].items()} == {"flux": "0.01*sin(x - t)"}
    assert (eta.count, eta.wells, eta.source) == (3, (0, 1), None)
    assert not hasattr(coupled.model, "gamma1") and coupled.initial is None


def test_a_job_without_the_new_tables_does_not_mention_them(plain):
    assert list(plain.tables()) == "grid model scheme initial time solver output checkpoint batch".split()  # noqa: SIM905
    assert "source" not in plain.tables()["model"] and "inside" not in plain.tables()["grid"]


def test_a_job_survives_dumping_and_pickling(coupled, plain, tmp_path):
    shaped = plain.replace(
        {
            "grid.inside": "x - y",
            "walls.solid.contact_angle": 45,
            "noise.temperature": 1e-3,
            "model.source": "t",
        }
    )
    for job in (coupled, shaped):
        copies = [load_job(saved(tmp_path, dump_job(job))), job_from_dict(job.tables()), job.replace({})]
        assert {*copies, pickle.loads(pickle.dumps(job))} == {job}
        assert {dump_job(copy) for copy in copies} == {dump_job(job)}


def test_numbers_follow_their_definitions_through_every_copy(coupled):
    job = coupled.replace({"time.end": 2, "fields.c.wells": ["-w", 1]}).replace(
        {"define.kappa": 5, "define.W": 3}
    )
    assert (job.fields["c"].gamma1, job.fields["c"].wells, model_of(job).groups[0].mobility) == (
        2.5,
        (-3, 1),
        6,
    )


def test_a_potential_agrees_in_numpy_in_code_and_by_hand(coupled):
    rng = np.random.default_rng(0)
    c, eta = rng.random(5), rng.random((3, 5))
    h = (eta**3 * (6 * eta**2 - 15 * eta + 10)).sum(0)
    expected = 2 * (c - 0.3) ** 2 * (1 - h) + 2 * (0.7 - c) ** 2 * h + (eta**2 * (1 - eta) ** 2).sum(0)
    formula = formula_of(coupled, coupled.model.potential)
    assert (formula.used, formula.free, formula.parameters) == ({"c", "eta"}, {"c"}, {"w": 2})
    assert formula.evaluate(c=c, eta=eta) == pytest.approx(expected, rel=1e-13)
    assert value_in_code(formula.tree, {"eta": eta[:, 0]}, c=c[0], w=2) == pytest.approx(expected[0])


def test_a_member_is_itself_outside_a_sum_and_each_in_turn_inside(coupled):
    formula = formula_of(coupled, "1000*i + 100*eta + eta3 + sum(i*eta)")
    assert formula.evaluate(eta=[1, 2, 4], i=2) == 2000 + 200 + 4 + 17
    assert value_in_code(formula_of(coupled, "sum(eta - eta + i)").tree, {"eta": [1, 2, 4]}) == 6


def test_the_tree_ignores_the_values_of_defined_numbers_but_not_exponents(coupled):
    def key(text, **numbers):
        return formula_of(coupled.replace({f"define.{name}": x for name, x in numbers.items()}), text).tree

    assert key("sqrt(w)*c") == key("sqrt(w)*c", w=7) == key("sqrt(w)*c", w="kappa/9")
    assert key("c^w") == key("c^2") != key("c^w", w=3)
    assert len({key(text) for text in ("w*c", "kappa*c", "2*c", "sum(eta)^2", "sum(eta^2)")}) == 5


def test_lambda_is_a_name_and_underscores_count(plain):
    job = plain.replace(
        {"define.lambda": 2, "define.c_a": 3, "define.ca": 5, "model.source": "Lambda*c_a + ca"}
    )
    assert model_of(job).groups[0].source == 11
    assert model_of(job.replace({"define.ca": 1})).groups[0].source == 7


@pytest.mark.parametrize(
    ("potential", "expected"),
    [
        ("w*(c^2 + sum(eta^4*i))/(1 + x) - sin(c)", set()),
        ("c^2 + sum(eta)^2", {"eta1", "eta2", "eta3"}),
        ("c*eta2 + sum(eta^2)", {"c", "eta2"}),
        ("1/(c + eta1)", {"c", "eta1"}),
    ],
)
def test_which_fields_a_potential_couples(coupled, potential, expected):
    assert formula_of(coupled, potential).coupled(model_of(coupled).members) == expected


def test_overrides_reach_nested_keys(tmp_path):
    overrides = [
        "Fields.C.walls.Y-low.chemical_potential=0",
        "fields.eta.initial.kind=file",
        "fields.eta.initial.path=1e3",
        "noise.temperature=w/4",
        "noise.seed=3",
    ]
    job = load_job(saved(tmp_path, COUPLED), overrides)
    assert model_of(job).groups[0].walls["y_low"] == {"chemical_potential": 0}
    assert input_files(job) == {"fields.eta.initial.path": tmp_path / "1e3"}
    assert (job.noise.temperature, job.noise.seed) == (0.5, 3)
    bare = job.replace({"noise": None, "fields.c.walls.y_low.chemical_potential": None})
    assert bare.noise is None and bare.fields["c"].walls is None
    assert copy_with(job, {"fields.eta.initial.path": "a"}).fields["eta"].initial.path == "a"


def test_a_sweep_varies_any_nested_key(tmp_path):
    sweep = """[noise]\ntemperature = 1\n[sweep]\n"define.kappa" = [1, 2]\nfields.c.initial.seed = [4]
        "noise.seed" = [5]\n"fields.c.walls.y_low.flux" = [0.5]"""
    found = load_sweep(saved(tmp_path, COUPLED + sweep))
    assert [member.name for member in found] == [
        f"kappa-{kappa}_c.seed-4_noise.seed-5_c.y_low.flux-0.5" for kappa in (1, 2)
    ]
    assert [member.job.fields["c"].gamma1 for member in found] == [0.5, 1]
    assert 'Did you mean "kappa"?' in refusal(
        load_sweep, saved(tmp_path, COUPLED), ["sweep.define.kapa=[1,2]"]
    )


def test_idle_definitions_and_penalties_are_pointed_out(coupled):
    assert idle_settings(coupled) == []
    assert idle_settings(coupled.replace({"fields.c.gamma1": 1, "fields.eta.eta": 3})) == [
        'fields.eta.eta has no effect without fields.eta.constraint = "penalty"',
        "define.kappa has no effect: no formula uses it",
    ]


ONE = {"fields.eta.sum_to_one": True}
SECOND = {"equation": "allen-cahn", "gamma1": 1, "initial.kind": "formula", "initial.formula": "0"}


def field(name, **keys):
    return {f"fields.{name}.{key}": value for key, value in (SECOND | keys).items()}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"model.potential": "c + eta^2"}, "model.potential: eta is a family, and stands outside sum"),
        ({"model.potential": "c*i"}, "i, a member's number, stands outside"),
        ({"model.potential": "sum(eta*h)"}, "in define.h, one sum(...) stands inside another"),
        ({"model.potential": "sum(c)"}, "names no family"),
        ({"model.potential": "eta4"}, "eta1 to eta3"),
        ({"model.potential": "phi^2"}, '"phi" is not a name'),
        ({"model.potential": "x*w"}, "does not depend on any field"),
        ({"model.potential": "c/(w - 2)"}, "divides by zero"),
        ({"model.potential": "sum(eta*u)", **field("u", count=2)}, "two families, eta and u"),
        ({"model.potential": None}, "model.potential: is missing"),
        ({"fields.c.mobility": "eta"}, "fields.c.mobility: eta is a family"),
        ({"fields.c.mobility": "1 - w"}, "fields.c.mobility: must be 0 or more, not -1"),
        ({"fields.c.gamma1": "w*x"}, "fields.c.gamma1: must be a number, or a formula of defined numbers"),
        ({"fields.c.gamma1": "-w"}, "fields.c.gamma1: must be at least 0"),
        ({"fields.eta.initial.formula": "c"}, 'fields.eta.initial.formula: "c" is not a name'),
        ({"define.h": "2*g", "define.g": "h + 1"}, "define.h: the definitions go in a circle: h → g → h"),
        (
            {"define.h": "kapa"},
            'define.h: "kapa" is not a name that this formula can use. Did you mean "kappa"',
        ),
        ({"define.eta2": 1}, "define.eta2: is already the name of a field"),
        ({"define.sin": 1}, "define.sin: is reserved"),
        ({"define.w": [1]}, "define.w: must be a number, or a formula"),
        ({"define.w": "0,5"}, "Write 0.5"),
        ({"define.ww": 1}, 'define.ww: is not in [define], and no formula uses it. Did you mean "w"?'),
        ({"fields.etta.gamma1": 1}, 'fields.etta: is not a field of this job. Did you mean "eta"?'),
        (field("eta1"), "fields.eta1: and fields.eta both have the name eta1"),
        (field("time"), "fields.time: is reserved"),
        ({"fields.eta.count": 64}, "has 65 fields and members, and the limit is 64"),
        ({"fields.eta.count": 10**9}, "fields.eta.count: must be at most 64"),
        ({"model.gamma1": 1}, "model.gamma1: belongs to one field"),
        ({"fields.c.gamma2": 1}, "write the well into model.potential"),
        ({"fields.c.potential": "c"}, "Did you mean model.potential?"),
        ({"fields.c.mean": 1}, "Did you mean fields.c.initial.mean?"),
        ({"fields.c.mobilty": 1}, 'is not a key of [fields.c]. Did you mean "mobility"?'),
        ({"fields.c.initial.radius": 1}, "change fields.c.initial.kind"),
        ({"initial.seed": 1}, "initial: is for a job of one field"),
        ({"walls.y_low.value": 1}, "[fields.NAME.walls.y_low]"),
        ({"fields.c.initial.kind": "grains", "fields.c.initial.count": 3}, '"grains" needs a family'),
        ({"fields.c.walls.y_low.contact_angle": 60}, "couples to another field"),
        ({"fields.eta.walls.y_low.flux": 1}, 'needs fields.eta.equation = "cahn-hilliard"'),
        ({"fields.c.sum_to_one": True}, "Set fields.c.count to 2 or more"),
        ({**ONE, "fields.eta.source": 1}, "cannot go with fields.eta.source"),
        ({**ONE, "noise.temperature": 1}, "cannot go with [noise]"),
        ({**ONE, "fields.eta.walls.y_low.value": 1}, "cannot go with fields.eta.walls.y_low.value"),
        ({**ONE, "fields.eta.mobility": "1 + eta^2"}, "differs between members"),
        ({**ONE, "fields.eta.constraint": "lagrange", "fields.eta.volume_order": 1}, "volume_order above 0"),
        ({"scheme.exact_volume": True}, "needs a field with constraint"),
        ({"scheme.method": "eq", "scheme.quadratization": "natural"}, "needs the built-in double well"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_with_fields(coupled, settings, expected):
    assert expected in refusal(coupled.replace, settings)


def test_a_start_may_be_left_out_until_it_is_needed(coupled):
    job = coupled.replace({"fields.c.initial": None})
    assert job.replace({}) == job and "fields.eta.initial.kind" in job.settings()
    assert "fields.c.initial: is missing. Add a [fields.c.initial] table" in refusal(require_start, job)


def test_what_is_harmless_is_allowed(coupled):
    assert coupled.replace({**ONE, "fields.eta.mobility": "1 + sum(i*eta^2) + eta1", **field("idle")})
    assert coupled.replace({"model.potential": "c^4 + sum(eta)^2", "fields.c.walls.y_low.contact_angle": 60})


RELAXING = {"grid.boundary": "relaxing", "grid.wall_rate": 1}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"walls.z_low.value": 1}, "walls.z_low: this 2D grid has no z axis"),
        ({"walls.x_low.value": 1, "grid.boundary": "periodic"}, 'the x axis is "periodic"'),
        ({"walls.x_low.value": 1, **RELAXING}, 'the x axis is "relaxing"'),
        ({"grid.inside": "x", **RELAXING}, "grid.inside: cannot go with"),
        ({"grid.inside": "x - t"}, 'grid.inside: "t" is not a name'),
        ({"grid.inside": "x", "grid.inside_file": "a"}, "both give the shape"),
        ({"walls.solid.contact_angle": 60}, "walls.solid: is the surface of a shape"),
        ({"walls.solid.flux": 1, "grid.inside": "x"}, "takes only contact_angle"),
        ({"walls.y_low.value": 1, "walls.y_low.contact_angle": 9}, "walls.y_low.value: cannot go with"),
        ({"walls.y_low.flux": 1, "walls.y_low.chemical_potential": 0}, "cannot go with flux"),
        ({"walls.y_low.contact_angle": 180}, "contact_angle: is 180"),
        ({"walls.y_high.contact_angle": "100*y + 25*t"}, "contact_angle: reaches 200"),
        ({"walls.y_low.value": "phi"}, 'walls.y_low.value: "phi" is not a name'),
        ({"walls.y_lo.value": 1}, 'Did you mean "y_low"?'),
        ({"walls.contact_angle": 1}, "needs a side"),
        ({"walls.y_low": 1}, "is a table. Name one of its keys, such as walls.y_low.contact_angle"),
        ({"model.contact_angle": 1}, "Did you mean walls.SIDE.contact_angle?"),
        ({"model.source": "sum(phi)"}, "adds up a family"),
        ({"define.phi": 1}, "already the name of a field"),
        ({"noise.seed": 1}, "noise.temperature: is missing"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_with_one_field(plain, settings, expected):
    assert expected in refusal(plain.replace, settings)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["t = 300"], "define.t: is reserved: t is the time. Choose another name, such as T"),
        (["X = 300"], "define.X: is reserved: formulas ignore case, and x is a coordinate"),
        (["a = 1", "A = 2"], "define.A: is the same name as a"),
        (['"χ²" = 1'], "is not a name"),
        (["χ = 1"], 'needs quotes round a name with a Greek letter: "χ"'),
        (['"Δ" = 1', '"δ" = 2'], "is the same name as Δ"),
        (['a = "1/0"'], "define.a: a constant in the formula is not a finite"),
        (['a0 = "phi"', *(f'a{n + 1} = "a{n} + a{n}"' for n in range(150))], "limit of 5,000 terms"),
        ([*(f'a{n} = "a{n + 1}"' for n in range(150)), "a150 = 1"], "nested 64 deep"),
        (['a = "phi^20"', 'b = "a^20"'], "power of 400"),
        ([f"a{n} = 1" for n in range(201)], "the limit is 200"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_definitions(tmp_path, lines, expected):
    assert expected in refusal_of(tmp_path, CLEAN + "\n".join(["[define]", *lines]))


def test_a_number_may_be_a_formula_in_a_job_without_definitions():
    model = {"equation": "allen-cahn", "gamma1": "3/4", "gamma2": "2", "wells": ["-sqrt(4)", 1]}
    job = job_from_dict({"grid": {"cells": [8], "size": [8]}, "model": model, "time": {"end": 1}})
    assert (job.model.gamma1, job.model.gamma2, job.model.wells) == (0.75, 2.0, (-2.0, 1.0))
