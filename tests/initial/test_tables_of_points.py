"""Lists of points, rows of a solid, and the advice that a table of the wrong size gets."""

import numpy as np
import pytest
from job_samples import refusal, small_job
from test_initial_fields import field
from test_starts_from_files import PHI, job_of, table

POINTS = [(i + 0.5, j / 4, PHI[j, i]) for j in range(3) for i in range(4)]


def listed(header, row, points=POINTS):
    return header + "".join(row.format(n=n, x=x, y=y, v=v) + "\n" for n, (x, y, v) in enumerate(points, 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    "text",
    [
        listed('"phi","Points:0","Points:1","Points:2"\n', "{v},{x},{y},0"),
        listed("Point ID,Points_0,Points_1,Points_2,Points_Magnitude,phi\n", "{n},{x},{y},0,1,{v}"),
        listed('"x" "y" "phi"\n', '"{n}" {x} {y} {v}'),
        listed('"","x","y","c"\n', '"{n}",{x},{y},{v}'),
    ],
    ids=["ParaView", "ParaView's spreadsheet", "R's write.table", "R's write.csv"],
)
def test_points_as_programs_head_them(path, text):
    path.write_text(text)
    for resample in (False, True):
        assert np.array_equal(field(job_of(path, resample=resample)), PHI)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (listed("", "{n} {y} {x} {v}"), [3, 2, 4]),
        (listed("", "iron;{x};{y};7;{v};ok").replace(".", ","), [2, 3, 5]),
        (listed('"","Var1","Var2","Freq"\n', '"{n}",{x},{y},{v}'), ["Var1", "var2", "Freq"]),
        (listed('"V1" "V2" "V3"\n', '"{n}" {x} {y} {v}'), ["V1", "V2", "V3"]),
        (listed("Scan 4,,\nU,V,c\num,um,-\n", "{x},{y},{v}"), ["U", "V", "c"]),
        (listed("Channel Text File\nXCells\t4\nPhase\tU\tV\tMAD\n", "1\t{x}\t{y}\t{v}"), ["U", "V", 4]),
    ],
    ids=["numbers", "words beside", "names", "row numbers", "title and units", "a preamble"],
)
def test_the_job_is_asked_for_columns_that_the_file_does_not_name(path, text, columns):
    path.write_text(text)
    for resample in (False, True):
        message = refusal(field, job_of(path, (8, 6), resample=resample))
        assert "initial.columns" in message and "resample" not in message.partition(".csv")[2]
    assert np.array_equal(field(job_of(path, columns=columns)), PHI)


def test_a_list_with_points_left_out_is_no_picture(path):
    path.write_text(listed("", "{x} {y} {v}", POINTS[:5] + POINTS[6:]))
    assert "Which columns are meant?" in refusal(field, job_of(path, resample=True))
    assert "not an evenly spaced grid" in refusal(field, job_of(path, columns=[1, 2, 3]))


def test_the_second_euler_angle_is_not_the_field(path):
    path.write_text(listed("phi1 PHI phi2 x y iq\n", "1 2 3 {x} {y} {v}"))
    assert "one of: phi1, phi, phi2, iq" in refusal(field, job_of(path))
    assert np.array_equal(field(job_of(path, dataset="iq")), PHI)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"columns": [1, 2, 4]}, "only 3 columns"),
        ({"columns": ["x", "y", "c"]}, "It has no header"),
        ({"columns": [0, 1, 2]}, "from 1"),
        ({"columns": [1, 1, 2]}, "different columns"),
        ({"columns": [1, 2, 3], "dataset": "c"}, "cannot go with columns"),
    ],
)
def test_columns_that_cannot_be_meant(path, keys, expected):
    path.write_text(listed("", "{x} {y} {v}"))
    assert expected in refusal(lambda: field(job_of(path, **keys)))


@pytest.mark.parametrize("header", ["", "a,b,c,d\n", "0,1,2,3\n"])
@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("solid", [0, 1, 3])
def test_an_empty_row_is_a_row_of_the_solid(path, solid, separator, header):
    rows = table().splitlines()
    rows.insert(solid, ",,,")
    path.write_text((header + "\n".join(rows) + "\n").replace(",", separator))
    grid = {"cells": [4, 4], "size": 4, "inside": f"abs(y - {solid + 0.5}) - 0.5"}
    for resample in (False, True):
        job = small_job(grid, {"kind": "file", "path": path, "resample": resample})
        assert np.array_equal(field(job), np.insert(PHI, solid, 0, axis=0))
    assert "an empty row in line" in refusal(field, job.replace({"grid.cells": [8, 8]}))


def test_empty_columns_are_not_dropped_to_stretch_the_rest(path):
    for text in (table(labels=["", "", ""]), "a,b,c,d,e\n" + table().replace("\n", ",\n")):
        path.write_text(text)
        assert "empty columns at a side" in refusal(field, job_of(path, (10, 6), resample=True))


@pytest.mark.parametrize(
    ("shape", "is_advised"),
    [((30, 40), True), ((6, 8), True), ((16, 21), False), ((17, 22), False), ((40, 30), False)],
)
def test_resampling_is_advised_only_for_the_same_box_at_another_resolution(tmp_path, shape, is_advised):
    np.save(tmp_path / "a.npy", np.zeros(shape))
    assert ("initial.resample" in refusal(field, job_of(tmp_path / "a.npy", (20, 15)))) == is_advised
