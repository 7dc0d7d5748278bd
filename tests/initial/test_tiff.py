"""TIFF files as microscopes, ImageJ and Python write them: each gives its values, or is refused."""

import numpy as np
import pytest
import tifffile
from job_samples import refusal
from PIL import Image, ImageOps
from test_initial_fields import field
from test_starts_from_files import LEVELS, PHI, job_of

from distpf import InputError

STACK = np.arange(5 * 3 * 4, dtype=np.uint8).reshape(5, 3, 4)
MASK = PHI > 0.5


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("bigtiff", [False, True])
@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize("dtype", [">i2", ">i4", ">f2", ">f4", ">f8", "<f4"])
def test_numbers_keep_their_values_in_any_byte_order(path, dtype, compression, bigtiff):
    values = LEVELS - 100.0
    tifffile.imwrite(path, values[::-1].astype(dtype), compression=compression, bigtiff=bigtiff)
    assert np.array_equal(field(job_of(path)), values)


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"software": "mine"}, {"photometric": "minisblack"}]
)
def test_a_mask_from_python_is_true_where_it_was(path, options):
    tifffile.imwrite(path, MASK[::-1], **options)
    assert np.array_equal(field(job_of(path)), MASK)


def test_white_is_zero_from_other_programs_is_read_as_it_looks(path):
    tifffile.imwrite(path, MASK[::-1], metadata=None, software="a scanner")
    assert np.array_equal(field(job_of(path)), ~MASK)
    tifffile.imwrite(path, 255 - LEVELS[::-1], photometric="miniswhite")
    assert np.array_equal(field(job_of(path)), PHI)


@pytest.mark.parametrize("compression", ["group3", "group4", "packbits"])
def test_a_stack_of_single_bits(path, compression):
    first, second = (Image.fromarray(page[::-1]) for page in (MASK, ~MASK))
    first.save(path, compression=compression, save_all=True, append_images=[second])
    assert np.array_equal(field(job_of(path, (4, 3, 2))), [MASK, ~MASK])


@pytest.mark.parametrize("compression", ["jpeg", "jpeg2000", "webp"])
def test_a_compression_that_may_lose_is_refused(path, compression):
    tifffile.imwrite(path, np.zeros((32, 32, 3), np.uint8), compression=compression)
    assert f"compression {compression.upper()}, which may disturb" in refusal(field, job_of(path, (32, 32)))


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_shown_as_a_viewer_would(path, orientation, compression):
    tifffile.imwrite(path, LEVELS, compression=compression, extratags=[(274, "H", 1, orientation)])
    image = Image.fromarray(LEVELS)
    image.getexif()[274] = orientation
    shown = ImageOps.exif_transpose(image)
    assert np.array_equal(field(job_of(path, shown.size)), np.asarray(shown)[::-1] / 255)


@pytest.mark.parametrize(("layout", "axis"), [("separate", 0), ("contig", -1)])
def test_colour_of_16_bits(path, layout, axis):
    pixels = np.stack([LEVELS[::-1].astype(np.uint16) * 257] * 3, axis)
    tifffile.imwrite(path, pixels, photometric="rgb", planarconfig=layout)
    assert np.array_equal(field(job_of(path)), PHI)


def test_inks_and_twelve_bits(path):
    Image.fromarray(LEVELS[::-1]).convert("CMYK").save(path)
    assert np.array_equal(field(job_of(path)), PHI)
    tifffile.imwrite(path, np.array([[0, 4095], [819, 0]], np.uint16))
    with tifffile.TiffFile(path, mode="r+") as file:
        page = file.pages[0]
        page.tags["BitsPerSample"].overwrite(12)
        page.tags["StripByteCounts"].overwrite(6)
        file.filehandle.seek(page.dataoffsets[0])
        file.filehandle.write(bytes.fromhex("000fff333000"))
    assert field(job_of(path, (2, 2))).tolist() == [[0.2, 0], [0, 1]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"truncate": True},
        {"volumetric": True, "tile": (16, 16, 16)},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "ZYX"}, "truncate": True},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
    ids=str,
)
def test_every_plane_of_a_stack_is_read(path, options):
    tifffile.imwrite(path, STACK[:, ::-1], photometric="minisblack", **options)
    assert np.array_equal(field(job_of(path, (4, 3, 5))), STACK / 255)
    assert "on 5 pages" in refusal(field, job_of(path, resample=True))


def test_planes_written_one_by_one_and_a_thumbnail(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK:
            file.write(plane[::-1])
        file.write(STACK[0, ::2, ::2], subfiletype=1)
    assert np.array_equal(field(job_of(path, (4, 3, 5))), STACK / 255)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize(("axes", "expected"), [("TYX", "several times"), ("CYX", "several channels")])
def test_times_and_channels_are_not_planes(path, kind, axes, expected):
    tifffile.imwrite(path, STACK, metadata={"axes": axes}, photometric="minisblack", **{kind: True})
    assert expected in refusal(field, job_of(path, (4, 3, 5)))


@pytest.mark.parametrize(
    "options", [{"metadata": None}, {"imagej": True, "metadata": {"axes": "ZYX"}}], ids=str
)
def test_a_stack_that_is_cut_short_is_not_stretched(path, options):
    tifffile.imwrite(path, STACK[:, ::-1], photometric="minisblack", **options)
    data, job = path.read_bytes(), job_of(path, (4, 3, 5), resample=True)
    for length in range(8, len(data), 13):
        path.write_bytes(data[:length])
        try:
            assert np.array_equal(field(job), STACK / 255)  # only spare directories were lost
        except InputError as error:
            assert "initial.path" in str(error)
