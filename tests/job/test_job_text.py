"""Job files as people save and type them: the clean file's job, or the line and the fix."""

import codecs
from pathlib import Path

import pytest
from job_samples import CLEAN, edited, refusal, refusal_of, saved

from distpf.job import dump_job, load_job
from distpf.job.limits import MAX_FILE_BYTES

SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with a mark": CLEAN.encode("utf-16"),
    "utf-16 big-endian with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac-roman"),
    "shift-jis": edited("Ångström, µm and 20 °C", "表面の計算").encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\xa0=\xa0").encode(),
    "no last newline": CLEAN.rstrip().encode(),
    "quotes in a comment": edited("seed = 7", 'seed = 7  # it\'s """ seven').encode(),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_saved_another_way_gives_the_same_job(tmp_path, content):
    assert load_job(saved(tmp_path, content)) == load_job(saved(tmp_path))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"cahn-hilliard"', '"Cahn_Hilliard"'),
        ('"cahn-hilliard"', '" Cahn–Hilliard "'),
        ('"cahn-hilliard"', "'CahnHilliard'"),
        ('"no-flux"', '["NO FLUX", "noflux"]'),
        ('"random"', '"Ｒandom"'),
        ("[model]", "[Model]"),
        ("kind", "KIND"),
        ("gamma1", "Gamma_1"),
        ("wall_limit", "wall-limit"),
        ("[2.0, 1.0]", "[2, 1]"),
        ("[32, 16]", '[32.0, "16"]'),
        ("0.005", '"5e-3"'),
        ("mobility = 1.0", "mobility = 1"),
        ("mobility = 1.0", 'mobility = "2/2"'),
        ("0.001", '" 1E-3"'),
        ("seed = 7", "seed = 7.0"),
        ('"1h30m"', "5400"),
        ('"1h30m"', '"1.5 Hours"'),
        ('"1h30m"', '"90 min"'),
        ('"1h30m"', '"0-01:30:00"'),
        ('"1h30m"', "01:30:00"),
    ],
)
def test_a_value_typed_another_way_gives_the_same_job(tmp_path, old, new):
    assert load_job(saved(tmp_path, edited(old, new))) == load_job(saved(tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "line", "fix"),
    [
        ("mean = 0.5", "mean = .5", 15, "Write 0.5."),
        ("mean = 0.5", "mean = 0,5  # half", 15, "Write 0.5."),
        ("0.001", "1.d-3", 21, "Write 1.0e-3."),
        ("0.001", "1x10^-3", 21, "Write 1e-3."),
        ("100.0", "100.", 10, "Write 100.0."),
        ("100.0", "1,000", 10, "1.000 or 1000"),
        ("100.0", "1,000,000", 10, "Write 1000000."),
        ("mean = 0.5", "mean = −0.5", 15, "Write -0.5."),
        ("[2.0, 1.0]", "[2., 1.0]", 4, "Write 2.0."),
        ("[2.0, 1.0]", "[\n2.0,\n.5,\n]", 6, "Write 0.5."),
        ("[32, 16]", "[1,024, 16]", 3, "1.024 or 1024"),
        ("[32, 16]", "(32, 16)", 3, "[32, 16]"),
        ("[32, 16]", "32 x 16", 3, "[32, 16]"),
        ("[32, 16]", "[32, 16", 4, "closing ]"),
        ('"no-flux"', "periodic", 5, 'in quotes: "periodic"'),
        ('"no-flux"', "“periodic”", 5, "straight quotes"),
        ('"no-flux"', '"periodic', 5, "Close the quote"),
        ("seed = 7", "seed = True", 17, "Write true."),
        ("seed = 7", "seed = 7;", 17, "Remove the ;"),
        ("seed = 7", "seed: 7", 17, "key = value"),
        ("seed = 7", "seed =", 17, "Give a value"),
        ("seed = 7", "seed = 7 ! Fortran", 17, "comment with #"),
        ("seed = 7", "seed = 7\nseed = 8", 18, "twice"),
        ("wall_limit", "wall limit", 22, "wall_limit"),
        ("every = 0.5", 'directory = "C:\\Users\\me"', 25, "backslash"),
        ("[grid]", "```toml", 2, "Markdown"),
    ],
)
def test_what_is_not_toml_is_refused_with_the_line_and_the_fix(tmp_path, old, new, line, fix):
    message = refusal_of(tmp_path, edited(old, new))
    assert f"job.toml, line {line}:" in message
    assert fix in message


def test_a_code_page_is_not_guessed_where_it_would_change_a_value(tmp_path):
    message = refusal_of(tmp_path, (CLEAN + 'directory = "été"').encode("cp1252"))
    assert "line 26" in message
    assert "UTF-8" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no settings"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), "not a plain text file"),
        (b"{\\rtf1\\ansi [grid]}", "not a plain text file"),
        (CLEAN + "#" * MAX_FILE_BYTES, "1 MiB"),
        ("a = " + "[" * 5000, "nested too deep"),
        (edited("seed = 7", "seed = " + "9" * 5000), "number"),
    ],
    ids=["empty", "binary", "rich text", "huge", "deep", "long number"],
)
def test_what_is_no_job_file_is_refused(tmp_path, content, cause):
    assert cause in refusal_of(tmp_path, content)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    saved(tmp_path, name="drops.toml")
    assert f"Did you mean {tmp_path / 'drops.toml'}?" in refusal(load_job, tmp_path / "drop.toml")
    assert "is a folder" in refusal(load_job, tmp_path)


def test_paths_with_spaces_and_accents(tmp_path):
    folder = tmp_path / "mon été"
    folder.mkdir()
    path = saved(folder, name="gouttes d'eau.toml")
    job = load_job(path, ["initial.kind=file", "initial.path=état #1.npy"])
    assert (job.name, job.source) == ("gouttes d'eau", path)
    assert job.output.directory == Path("runs/gouttes d'eau")
    assert job.initial.path == folder / "état #1.npy"


def test_text_stays_text_in_written_toml(tmp_path):
    job = load_job(
        saved(tmp_path),
        {
            "output.directory": 'a"\\ # [time] <b>é</b>',
            "solver.petsc_options": '-a "x"\n[time]\nend = 9\r\x7f',
            "model.mobility": "phi\n*(1 − φ)",
        },
    )
    assert load_job(saved(tmp_path, dump_job(job), "copy.toml")) == job
