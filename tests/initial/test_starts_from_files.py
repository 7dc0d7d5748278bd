"""Images, tables and runs as starts and shapes, as people save them; rescaling and resampling."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from job_samples import refusal, small_job
from PIL import Image
from test_initial_fields import field
from test_starts_of_families import family, start

from distpf.initial.shape import level_set
from distpf.initial.starts import check_initial

LEVELS = np.array([[0, 51, 102, 255], [204, 0, 153, 51], [255, 255, 0, 102]], dtype=np.uint8)
PHI = LEVELS / 255  # 0, 0.2, 0.4, 1, ...
GREY = Image.fromarray(LEVELS[::-1])
DRAWN = Image.fromarray(np.where(LEVELS[::-1] > 127, 255, 0).astype(np.uint8))


def job_of(path, cells=(4, 3), boundary="no-flux", **keys):
    return small_job(
        {"cells": cells, "size": 1, "boundary": boundary}, {"kind": "file", "path": path, **keys}
    )


def on_nothing(shade, alpha=DRAWN):
    return Image.merge("LA", [Image.new("L", alpha.size, shade), alpha])


def shuffled_palette():
    image = Image.fromarray(LEVELS[::-1] // 51 * 5 % 6).convert("P")
    image.putpalette([51 * (5 * index % 6) for index in range(6) for _ in "rgb"])
    return image


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (GREY, PHI),
        (GREY.convert("RGB"), PHI),
        (GREY.convert("RGBA"), PHI),
        (shuffled_palette(), PHI),
        (Image.fromarray(LEVELS[::-1].astype(np.uint16) * 257), PHI),
        (DRAWN.convert("1"), PHI > 0.5),
        (on_nothing(255), PHI > 0.5),
        (on_nothing(0), PHI < 0.5),
    ],
    ids=["grey", "colour", "opaque", "palette", "16 bits", "1 bit", "white drawing", "black drawing"],
)
def test_an_image_is_its_brightness_upright(tmp_path, image, expected, suffix):
    image.save(tmp_path / f"a.{suffix}")
    assert np.array_equal(field(job_of(tmp_path / f"a.{suffix}"), cuts=(1, 2, 3)), expected)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_an_image_is_turned_as_a_viewer_would(tmp_path, suffix):
    exif = Image.Exif()
    exif[274] = 6
    GREY.rotate(90, expand=True).save(tmp_path / f"a.{suffix}", exif=exif, compression="tiff_lzw")
    assert np.array_equal(field(job_of(tmp_path / f"a.{suffix}")), PHI)


def test_a_stack_of_numbers_goes_up_in_z(tmp_path):
    values = np.arange(-12, 12, dtype=np.float32).reshape(2, 3, 4) / 4
    first, second = (Image.fromarray(page[::-1]) for page in values)
    first.save(tmp_path / "a.tif", save_all=True, append_images=[second], compression="tiff_lzw")
    assert np.array_equal(field(job_of(tmp_path / "a.tif", (4, 3, 2))), values)
    assert "4 x 3 pixels on 2 pages" in refusal(field, job_of(tmp_path / "a.tif", resample=True))


@pytest.mark.parametrize(
    ("image", "name", "expected"),
    [
        (Image.merge("LA", [GREY, DRAWN]), "a.png", "partly transparent"),
        (
            Image.fromarray(np.uint8(np.where(PHI[..., None] > 0.5, [255, 0, 0], [0, 130, 0]))),
            "a.png",
            "equally",
        ),
        (Image.fromarray(LEVELS // 200), "a.png", "only the levels 0 and 1"),
        (GREY.resize((8, 6)), "a.png", "8 x 6 pixels, and the grid has 4 x 3 cells"),
        (GREY, "a.jpg", "JPEG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_images_are_refused(tmp_path, image, name, expected):
    image.save(tmp_path / name)
    assert expected in refusal(field, job_of(tmp_path / name))


@pytest.mark.parametrize("side", [12_000, 100_000])
def test_a_huge_image_is_refused_from_its_header(tmp_path, side):
    GREY.save(path := tmp_path / "a.png")
    data = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    path.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    assert "more pixels than the limit" in refusal(field, job_of(path, resample=True))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_an_image_cut_anywhere_is_whole_or_refused(tmp_path, suffix):
    GREY.save(path := tmp_path / f"a.{suffix}")
    data, job = path.read_bytes(), job_of(path)
    for length in range(0, len(data) - 22, 3):
        path.write_bytes(data[:length])
        assert "initial.path" in refusal(field, job)


def table(separator=",", mark=".", labels=None):
    rows = [[f"{value:g}".replace(".", mark) for value in row] for row in PHI]
    labelled = [[label, *row] for label, row in zip(labels, rows, strict=True)] if labels else rows
    return "".join(separator.join(row) + "\n" for row in labelled)


POINTS = "".join(f"{j / 3:.3f},{PHI[j, i]:g},{i + 0.5}\n" for i in range(4) for j in (2, 0, 1))
TABLES = {
    "plain": table(),
    "spaces": "# made by hand\n" + table("   "),
    "tabs and commas": table("\t", ","),
    "semicolons": "sep=;\nDichte, 20 °C;;;\n\na;b;c;d\n"
    + table(";", ",").replace("\n", ";\r\n\r\n")
    + ";;;\n",
    "quoted": '"' + table('","', ",").replace("\n", '"\n"')[:-1],
    "pandas": ",0,1,2,3\n" + table(labels="012"),
    "pandas without index": "0,1,2,3\n" + table(),
    "R": '"","V1","V2","V3","V4"\n' + table(labels=['"1"', '"2"', '"3"']),
    "named rows": "row,a,b,c,d\n" + table(labels="pqr"),
    "notes": "a,b,c,d,note\n" + table().replace("\n", ",checked\n"),
    "moved columns": "x4,x3,x2,x1\n" + "\n".join(",".join(row.split(",")[::-1]) for row in table().split()),
    "x above": "0.5,1.5,2.5,3.5\n" + table(),
    "y downwards": "y\\x,0.5,1.5,2.5,3.5\n" + "\n".join(table(labels="567").split()[::-1]),
    "points": "Y (nm),density,X (nm)\n" + POINTS,
    "units": "y,phi,x\nnm,-,nm\n" + POINTS,
    "numpy's points": "# y phi x\n" + POINTS.replace(",", " "),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(tmp_path, name):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "a.csv").write_bytes(TABLES[name].encode(encoding))
        for resample in (False, True):  # with which no wrong shape would show
            assert np.array_equal(field(job_of(tmp_path / "a.csv", resample=resample)), PHI)


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,0.25",
        "phi\n0.5\n1\n0.25",
        "0,5\n1\n0,25",
        "0,5;1;0,25",
        "0,0.5\n1,1\n2,0.25",
        "u,phi\n9,0.5\n9,1\n9,0.25",
    ],
)
def test_tables_in_one_dimension(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert field(job_of(tmp_path / "a.csv", [3])).tolist() == [0.5, 1, 0.25]


def test_a_table_in_three_dimensions_has_plane_after_plane(tmp_path):
    values = np.arange(24).reshape(2, 3, 4)
    np.savetxt(tmp_path / "a.txt", values.reshape(6, 4))
    assert np.array_equal(field(job_of(tmp_path / "a.txt", (4, 3, 2))), values)


@pytest.mark.parametrize(
    ("text", "cells", "expected"),
    [
        (table().replace("0.2", "O.2", 1), (4, 3), "'O.2' in line 1"),
        (table() + "Total,1.8,1.2,1\n", (4, 3), "'Total' in line 4"),
        ("0.5,1.5,2.5,3.5\n" + table(), (8, 6), "may hold coordinates or values"),
        ("0.5,1,\n2,0.25,\n", (3, 2), "nan at x = 0.83"),
        (table()[:-5], (4, 3), "3 values in line 3"),
        (table(",", ","), (4, 3), "with decimal commas, separate them with semicolons"),
        (table(";").replace("0.8", "0,8"), (4, 3), "0,8 in line 2 and 0.2 in line 1"),
        ("1,234\t5\n6\t7,000\n", (2, 2), "may be 1.234 or 1234"),
        ("0,5\n1,5\n2,5\n", (3,), "one number or two"),
        ("0,0,5\n1,0,6\n0,1,7\n1,1,8\n", (2, 2), "Add a header: x,y,phi"),
        ("y,phi,x\n" + POINTS.split("\n", 1)[1], (4, 3), "not an evenly spaced grid"),
        ("y,phi,x\n~" + POINTS, (4, 3), "'~0.667' in line 2"),
        ("~0,1,2,3\n" + table(), (4, 3), "'~0' in line 1"),
        ("\n\n", (4, 3), "holds no numbers"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_doubtful_tables_are_refused(tmp_path, text, cells, expected):
    (tmp_path / "a.csv").write_text(text)
    assert expected in refusal(field, job_of(tmp_path / "a.csv", cells, resample=True))


def test_rescaling_spans_the_wells_and_takes_a_family_as_one(tmp_path):
    np.save(path := tmp_path / "a.npy", 7 + 3 * PHI)
    assert field(job_of(path, rescale=True).replace({"model.wells": [-1, 1]})) == pytest.approx(2 * PHI - 1)
    np.save(path, [4 * PHI, 0 * PHI + 1])
    eta = start(family({"kind": "file", "path": path, "rescale": True}, 2, {"cells": [4, 3], "size": 1}))
    assert np.array_equal(eta, [PHI, 0 * PHI + 0.25])
    np.save(path, 0 * PHI)
    assert "same everywhere" in refusal(field, job_of(path, rescale=True))


@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
def test_resampling_is_second_order_round_periodic_axes_on_any_decomposition(tmp_path, name):
    def wave(*cells):
        z, y, x = np.ix_(*((np.arange(n) + 0.5) / n for n in cells[::-1]))
        return np.sin(2 * np.pi * (x + y)) * np.cos(np.pi * z)

    errors = []
    for n in (8, 32):
        np.save(tmp_path / "a.npy", wave(n, 2 * n, n))
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["phi"] = wave(n, 2 * n, n)
        job = job_of(tmp_path / name, (41, 7, 13), ["periodic", "periodic", "no-flux"], resample=True)
        assert np.array_equal(field(job), field(job, cuts=(2, 3, 2)))
        errors.append(abs(field(job) - wave(41, 7, 13)).max())
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.15) and errors[1] < 0.008


def test_a_run_in_a_shape_starts_a_finer_one_from_its_last_snapshot(tmp_path):
    (tmp_path / "snapshots").mkdir()
    for number in (9, 10):
        with h5py.File(tmp_path / f"snapshots/{number:06d}.h5", "w") as file:
            file["phi"] = [np.nan, number, 2]
    job = job_of(tmp_path, [6], resample=True).replace({"grid.inside": "x - 1/3"})
    assert field(job).tolist() == [0, 0, 10, 8, 4, 2]


def test_a_shape_from_an_image(tmp_path):
    Image.fromarray(LEVELS[::-1] // 200).save(path := tmp_path / "a.png")
    job = small_job({"cells": [4, 3], "size": 1, "inside_file": path}, {"kind": "formula", "formula": "x"})
    assert np.array_equal(level_set(job, (slice(0, 1), slice(0, 3), slice(0, 4)))[0] > 0, LEVELS >= 200)
    Image.fromarray(LEVELS // 200 + 1).save(path)
    assert "nowhere 0" in refusal(check_initial, job)


@pytest.mark.parametrize("labels", ["numbers above", "coordinates round a number"])
@pytest.mark.parametrize("pattern", ["ramp in x", "ramp in y", "plane", "noise"])
def test_labels_are_not_resampled_as_values(tmp_path, pattern, labels):
    y, x = np.mgrid[:6, :8]
    noise = np.random.default_rng(0).uniform(0.4, 0.6, x.shape)
    phi = {"ramp in x": x / 7, "ramp in y": y / 5, "plane": (x + y) / 12, "noise": noise}[pattern]
    framed = np.block([[np.zeros((1, 1)), x[:1] + 0.5], [y[:, :1] + 0.5, phi]])
    np.save(tmp_path / "a.npy", phi)
    for values in (phi, np.vstack([x[0], phi]) if labels == "numbers above" else framed):
        np.savetxt(tmp_path / "a.csv", values, delimiter=",")
        for cells in ((8, 6), (16, 12)):
            found, expected = (
                field(job_of(tmp_path / name, cells, resample=True)) for name in ("a.csv", "a.npy")
            )
            assert np.array_equal(found, expected)


def test_a_column_headed_0_is_not_resampled_with_it(tmp_path):
    (path := tmp_path / "a.csv").write_text("0\n0.5\n0.55\n0.45\n0.5\n")
    assert "if it is a header" in refusal(field, job_of(path, [16], resample=True))
    path.write_text("0\n0.25\n0.5\n0.75\n1\n")
    assert field(job_of(path, [15], resample=True))[1::3] == pytest.approx([0, 0.25, 0.5, 0.75, 1])
