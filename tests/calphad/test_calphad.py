"""`distpf calphad`: the printed text against pycalphad, and the phases that it gives."""

import re
import sys
from importlib.resources import files

import numpy as np
import pytest
from click.testing import CliRunner
from job_samples import refusal, saved
from pycalphad import Database, calculate, equilibrium, variables
from scipy.spatial import ConvexHull

from distpf.cli import cli as distpf_command
from distpf.expressions.parser import MAX_FORMULA_LENGTH
from distpf.job import job_from_dict
from distpf.job.toml_text import read_tables
from distpf.model.defaults import resolve

SHIPPED = files("pycalphad") / "tests/databases"
TINY = """\
$ A regular solution, at 20 °C and above
ELEMENT VA VACUUM 0 0 0 !
ELEMENT A FCC 1 0 0 !
ELEMENT B FCC 1 0 0 !
ELEMENT C FCC 1 0 0 !
PHASE ALPHA % 1 2 !
CONSTITUENT ALPHA :A,B: !
PARAMETER G(ALPHA,A;0) 1 0; 6000 N !
PARAMETER G(ALPHA,B;0) 1 2000; 6000 N !
PARAMETER G(ALPHA,A,B;0) 1 40000; 6000 N !
PHASE LINE % 2 1 1 !
CONSTITUENT LINE :A:B: !
PHASE ORDERED % 2 1 1 !
CONSTITUENT ORDERED :A,B:A,B: !
"""


def printed(database, phase, elements):
    arguments = ["calphad", "--elements", *elements.split(), "--phase", phase, str(database)]
    return CliRunner().invoke(distpf_command, arguments, catch_exceptions=False).stdout


def definitions(folder, *arguments):
    return read_tables(saved(folder, printed(*arguments)))["define"]


class Values(dict):
    """The definitions' values at one point, by Python's own arithmetic."""

    def __init__(self, define, **given):
        super().__init__(given, log=np.log, exp=np.exp, abs=abs, choose=lambda holds, a, b: a if holds else b)
        self.define = define

    def __missing__(self, name):
        self[name] = eval(self.define[name].replace("if(", "choose(").replace("^", "**"), {}, self)
        return self[name]


@pytest.mark.filterwarnings("ignore")  # pycalphad's, of the databases
@pytest.mark.parametrize(
    ("database", "phase", "elements", "sites"),
    [
        ("alzn_mey.tdb", "FCC_A1", "Al Zn", lambda x: [1 - x, x]),
        ("CrFeNb_Jacob2016.tdb", "BCC_A2", "Fe Cr", lambda x: [x, 1 - x, 1]),
        ("CrFeNb_Jacob2016.tdb", "BCC_A2", "Fe Cr Nb", lambda x: [x, 1 - 1.1 * x, x / 10, 1]),
        ("cfe_broshe.tdb", "BCC_A2", "Fe C", lambda x: [1, x / (1 - x) / 3, 1 - x / (1 - x) / 3]),
        ("cfe_broshe.tdb", "LIQUID", "Fe C", lambda x: [x, 1 - x]),
        ("FeNi_deep_branching.tdb", "FCC_A1", "Fe Ni", lambda x: [1 - x, x, 1]),
    ],
    ids=["piecewise", "magnetic", "ternary", "interstitial", "pressure", "fifth order"],
)
def test_the_printed_energy_is_pycalphads(tmp_path, database, phase, elements, sites):
    define = definitions(tmp_path, SHIPPED / database, phase, elements)
    assert max(len(str(text)) for text in define.values()) < MAX_FORMULA_LENGTH / 2
    fractions, temperatures = [0.01, 0.3, 0.6, 0.74], [300, 695, 773, 1000, 2300]
    points = np.array([sites(x) for x in fractions], dtype=float)
    components = [*elements.upper().split(), "VA"]
    expected = calculate(
        Database(str(SHIPPED / database)), components, phase, T=temperatures, P=101325, N=1, points=points
    )
    found = [
        [Values(define, T=T, phi=x, x_cr=x, x_nb=x / 10)[f"g_{phase.lower()}"] for x in fractions]
        for T in temperatures
    ]
    assert found == pytest.approx(expected.GM.values.squeeze(), rel=1e-9)


def test_distpf_finds_the_phases_of_aluminium_and_zinc_at_580_kelvin(tmp_path):
    define = definitions(tmp_path, SHIPPED / "alzn_mey.tdb", "fcc_a1", "Al Zn")
    values = Values(define, T=580)
    del define["T"]
    # The choices are all by the temperature, and are made here.
    define = {
        name: values[name] if "if(" in text else re.sub(r"\bT\b", "580", text)
        for name, text in define.items()
    }
    model = {"equation": "cahn-hilliard", "gamma1": 1e-10, "potential": "g_fcc_a1/1e-5"}
    tables = {"grid": {"cells": 64, "size": 3e-8}, "model": model, "time": {"end": 1}, "define": define}
    job = job_from_dict({**tables, "initial": {"kind": "random", "mean": 0.35, "amplitude": 0.01}})
    assert resolve(job).model.wells == pytest.approx([0.18149, 0.53846], abs=1e-5)


def test_iron_and_chromium_separate_at_773_kelvin_and_not_at_1000(tmp_path):
    define = definitions(tmp_path, SHIPPED / "CrFeNb_Jacob2016.tdb", "BCC_A2", "Fe Cr")
    x = np.linspace(0.005, 0.995, 100)

    def widest_tangent(temperature):
        energies = [Values(define, T=temperature, phi=phi)["g_bcc_a2"] for phi in x]
        touched = np.sort(x[ConvexHull([*zip(x, energies, strict=True), (0.5, 1e6)]).vertices % len(x)])
        return touched[np.diff(touched).argmax() :][:2]

    conditions = {variables.T: 773, variables.P: 101325, variables.X("CR"): 0.5}
    database = Database(str(SHIPPED / "CrFeNb_Jacob2016.tdb"))
    expected = equilibrium(database, ["FE", "CR", "VA"], ["BCC_A2"], conditions).X.sel(component="CR")
    assert widest_tangent(773) == pytest.approx(np.sort(expected.values.ravel())[:2], abs=0.01)
    assert np.ptp(widest_tangent(1000)) < 0.011


def test_the_energy_is_for_a_mole_of_atoms(tmp_path):
    path = saved(tmp_path, TINY.replace("\n", "\r\n").encode("cp1252"), "tiny.tdb")
    energy = Values(definitions(tmp_path, path, "alpha", "a,b"), T=500, phi=0.5)["g_alpha"]
    assert energy == pytest.approx(500 + 5000 - 8.3145 * 500 * np.log(2))


@pytest.mark.parametrize(
    ("text", "phase", "elements", "expected"),
    [
        (TINY, "alfa", "A B", 'Did you mean "ALPHA"?'),
        (TINY, "ALPHA", "A Zn", "Choose from: A, B, C."),
        (TINY, "ALPHA", "A", "two different elements"),
        (TINY, "ALPHA", "A C", "ALPHA is (A, B), and cannot be made of A, C"),
        (TINY, "LINE", "A B", "fix the share"),
        (TINY, "ORDERED", "A B", "does not fix its energy"),
        (TINY.replace("40000", "LAB"), "ALPHA", "A B", "uses LAB, which it does not define"),
        ("PHASE !", "ALPHA", "A B", "pycalphad cannot read it"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_printed_is_refused(tmp_path, text, phase, elements, expected):
    assert expected in refusal(printed, saved(tmp_path, text, "tiny.tdb"), phase, elements)


def test_without_pycalphad_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distpf.calphad.energy", None)
    assert "distpf[calphad]" in refusal(printed, "a.tdb", "ALPHA", "A B")
