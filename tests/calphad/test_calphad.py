"""`distpf calphad`: the printed text against pycalphad, and the phases that it gives."""

import sys
from importlib.resources import files

import numpy as np
import pytest
from click.testing import CliRunner
from job_samples import refusal, saved
from pycalphad import Database, calculate, equilibrium, variables

from distpf.checks import doubts
from distpf.cli import cli as distpf_command
from distpf.expressions import Formula, Scope, parser
from distpf.expressions.text import MAX_FORMULA_LENGTH
from distpf.job import load_job
from distpf.job.toml_text import read_tables
from distpf.model.defaults import resolve
from distpf.model.phases import phases
from distpf.model.profile import profile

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


def energy(define, name, temperature, phi):
    return Formula(name, ["phi"], Scope(tuple((define | {"T": temperature}).items()))).evaluate(phi=phi)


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
    define = {"x_cr": "phi", "x_nb": "phi/10"} | define
    found = [energy(define, f"g_{phase}", T, fractions) for T in temperatures]
    assert np.array(found) == pytest.approx(expected.GM.values.squeeze(), rel=1e-9)


def pasted(folder, temperature, database, phase, elements):
    """A job of the printed table as it stands."""
    rest = f"""
[grid]
cells = 64
size = 3e-8
[model]
equation = "cahn-hilliard"
gamma1 = 1e-10
potential = "g_{phase}/1e-5"
[time]
end = 1
"""
    path = saved(folder, printed(SHIPPED / database, phase, elements) + rest)
    return load_job(path, [f"define.T={temperature}"])


def test_distpf_finds_the_phases_of_aluminium_and_zinc_at_580_kelvin(tmp_path):
    job = pasted(tmp_path, 580, "alzn_mey.tdb", "fcc_a1", "Al Zn")
    assert resolve(job).model.wells == pytest.approx([0.18149, 0.53846], abs=1e-5)


def test_iron_and_chromium_separate_at_773_kelvin_and_not_at_1000(tmp_path):
    job = pasted(tmp_path, 773, "CrFeNb_Jacob2016.tdb", "BCC_A2", "Fe Cr")
    conditions = {variables.T: 773, variables.P: 101325, variables.X("CR"): 0.5}
    database = Database(str(SHIPPED / "CrFeNb_Jacob2016.tdb"))
    expected = equilibrium(database, ["FE", "CR", "VA"], ["BCC_A2"], conditions).X.sel(component="CR")
    assert resolve(job).model.wells == pytest.approx(np.sort(expected.values.ravel())[:2], abs=1e-5)
    assert doubts.of_the_model(resolve(job.replace({"grid.size": 3e-9}))) == []
    assert phases(profile(job.replace({"define.T": 1000}))) is None


def test_an_energy_that_no_job_could_hold_is_refused(monkeypatch):
    monkeypatch.setattr(parser, "MAX_EXPANDED_TERMS", 20)
    parser.parse.cache_clear()
    assert "Choose fewer elements" in refusal(printed, SHIPPED / "alzn_mey.tdb", "FCC_A1", "Al Zn")


def test_the_energy_is_for_a_mole_of_atoms(tmp_path):
    path = saved(tmp_path, TINY.replace("\n", "\r\n").encode("cp1252"), "tiny.tdb")
    found = energy(definitions(tmp_path, path, "alpha", "a,b"), "g_alpha", 500, 0.5)
    assert found == pytest.approx(500 + 5000 - 8.3145 * 500 * np.log(2))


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
