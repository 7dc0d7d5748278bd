"""A TIFF image or stack as an array, upright: its bottom row comes first, and its planes go up in z."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from distpf.initial.readers.colours import brightness, colour_labels
from distpf.initial.readers.request import TOO_LARGE
from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey

_FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
_LOSSLESS = re.compile(r"NONE|CCITT.*|LZW|(ADOBE_)?DEFLATE|PACKBITS|LZMA|ZSTD.*|PNG")
_COLOUR_SAMPLES = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_STACKED = "ZIQ"  # tifffile's letters for depth, for a plain sequence of pages, and for an axis with no name
_CHANNELS = "holds several channels. Save the one that you want."
_PRIVATE_TAG = re.compile(r"TiffTag (3[3-9]|[4-6]\d)\d{3}\b")


def read_tiff(path: Path, as_labels: bool) -> tuple[np.ndarray, int]:
    """The pixels as (page, y, x), in their own small type; and the value that is read as 1."""
    # An OME file may name others. They would not be copied with it, so they are not read.
    with _noticing_damage(), tifffile.TiffFile(path, _multifile=False) as file:
        parts = _parts(file)
        stacks = []
        for part in parts:
            page = part.keyframe
            planes = _upright(_planes(part, path), page.tags.valueof("Orientation", 1))
            stacks.append((planes, 1) if as_labels else _levels(planes, page))
        stack = stacks[0][0] if len(stacks) == 1 else np.concatenate([planes for planes, _ in stacks])
        if as_labels:
            stack = stack[..., 0] if stack.shape[-1] == 1 else colour_labels(_without_ink(stack, page))
    return stack, stacks[0][1]


@contextmanager
def _noticing_damage() -> Iterator[None]:
    """tifffile logs what it cannot read, and goes on with fewer pages or tags."""
    faults: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and not _PRIVATE_TAG.search(record.getMessage()):
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    except (RuntimeError, TypeError, LookupError, ArithmeticError, struct.error) as error:
        raise OSError(error) from None
    finally:
        logger.removeFilter(keep)
        if faults:  # which explain any other complaint
            raise OSError(re.sub(r"<.*?> ", "", faults[0]))


def _parts(file: Any) -> list[Any]:
    """One series, if the file describes its stack; or else its pages. From the headers alone."""
    series = [one for k, one in enumerate(file.series) if k == 0 or not one.keyframe.is_reduced]
    if not series:
        raise OSError("it has no image")
    for one in series:
        _require_one_volume(one)
    if len(series) == 1 and series[0].kind not in ("generic", "uniform"):
        parts = series
    elif file.is_ome or any(one.is_truncated for one in series):
        raise BadKey("path", "holds several images. Save the one that you want.")
    else:
        pages = (page.aspage() for page in file.pages)
        parts = [page for k, page in enumerate(pages) if k == 0 or not page.is_reduced]
    if sum(part.size // part.keyframe.samplesperpixel for part in parts) > MAX_IMAGE_PIXELS:
        raise BadKey("path", TOO_LARGE)
    kinds = [_kind_of_pixels(part.keyframe) for part in parts]
    if odd := next((number for number, kind in enumerate(kinds, 1) if kind != kinds[0]), None):
        raise BadKey("path", f"has a page, number {odd}, of another size or depth. Make all alike.")
    return parts


def _require_one_volume(series: Any) -> None:
    axes = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if n > 1]
    stacked = [(axis, n) for axis, n in axes if axis not in "YXS"]
    for axis, n in stacked:
        if axis not in _STACKED:
            what = {"T": "times", "C": "channels"}.get(axis, f"steps of its axis {axis}")
            raise BadKey(
                "path",
                f"holds several {what}, {n} of them. Save the one that you want; or, if they are planes, "
                "save them as slices in z.",
            )
    if len(stacked) > 1:
        raise BadKey(
            "path", f"has the shape {series.shape}, with more axes than z, y and x. Save one volume."
        )
    if series.kind == "ome" and any(page is None for page in series):
        raise BadKey("path", "lacks some of its planes, which may be in other files. Save them all in one.")


def _kind_of_pixels(page: Any) -> tuple[object, ...]:
    """Refuses those that cannot be read exactly."""
    if not _LOSSLESS.fullmatch(name := getattr(page.compression, "name", str(page.compression))):
        raise BadKey(
            "path",
            f"has the compression {name}, which may disturb the values. Save the original with none, or "
            "with LZW or Deflate.",
        )
    if page.photometric not in _COLOUR_SAMPLES or page.dtype is None:
        raise BadKey("path", "has a kind of pixel that cannot be read. Save it in shades of grey, or as RGB.")
    extra = page.samplesperpixel - _COLOUR_SAMPLES[page.photometric]
    is_padded = page.photometric == PHOTOMETRIC.RGB and extra == 1
    is_colour = page.dtype.kind == "u" and page.bitspersample in (8, 16)
    if page.samplesperpixel > 1 and not (is_colour and (extra == 0 or is_padded or _has_alpha(page))):
        raise BadKey("path", _CHANNELS)
    return page.shape, page.bitspersample, page.dtype, page.photometric == PHOTOMETRIC.PALETTE


def _has_alpha(page: Any) -> bool:
    return page.samplesperpixel in (2, 4) and any(page.extrasamples)


def _planes(part: Any, path: Path) -> np.ndarray:
    """As (plane, row, column, sample)."""
    page = part.keyframe
    if page.compression in _FAX and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        return _fax_planes(part, path)
    _, depth, height, width, _ = page.shaped
    pixels = part.asarray(maxworkers=1).reshape(-1, *page.shaped)  # samples lie first or last
    planes = np.moveaxis(pixels, 1, -1).reshape(len(pixels) * depth, height, width, page.samplesperpixel)
    is_padded = page.photometric == PHOTOMETRIC.RGB and page.extrasamples == (EXTRASAMPLE.UNSPECIFIED,)
    return planes[..., :3] if is_padded else planes


def _fax_planes(part: Any, path: Path) -> np.ndarray:
    """imagecodecs decodes these only in versions that need numpy 2."""
    page = part.keyframe
    if page.tags.valueof("Orientation", 1) != 1 or part.size != math.prod(page.shape):
        raise BadKey("path", "has a fax compression that cannot be read here. Save it with LZW or Deflate.")
    with Image.open(path, formats=("TIFF",)) as image:
        image.seek(page.index)
        is_white = np.asarray(image.convert("L")) > 0
    return (is_white ^ (page.photometric == PHOTOMETRIC.MINISWHITE))[None, :, :, None]


def _upright(planes: np.ndarray, orientation: int) -> np.ndarray:
    """The orientation says at which sides of the picture the first row and the first column lie."""
    if orientation in (5, 6, 7, 8):
        planes = planes.swapaxes(1, 2)
    return planes[:, :: 1 if orientation in (3, 4, 7, 8) else -1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def _levels(planes: np.ndarray, page: Any) -> tuple[np.ndarray, int]:
    is_inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    if page.photometric == PHOTOMETRIC.PALETTE and planes.shape[-1] == 1:
        palette = page.colormap.T  # of 16 bits, though some programs fill only the lower 8
        planes = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[
            planes[..., 0].astype(int)
        ]
    elif planes.shape[-1] == 1:
        pixels, white = planes[..., 0], 2**page.bitspersample - 1
        if pixels.dtype == bool:
            # tifffile marks every boolean array as WhiteIsZero, and means True by 1 all the same.
            is_array = page.is_shaped or page.software.startswith("tifffile")
            return pixels ^ (is_inverted and not is_array), 1
        if pixels.dtype.kind != "u" or page.bitspersample > 16:
            return pixels, 1
        return white - pixels if is_inverted else pixels, white
    elif is_inverted or page.photometric == PHOTOMETRIC.PALETTE:
        raise BadKey("path", _CHANNELS)
    planes = _without_ink((planes >> 8 * (planes.itemsize - 1)).astype(np.uint8), page)
    mode = {2: "LA", 3: "RGB", 4: "RGBa" if EXTRASAMPLE.ASSOCALPHA in page.extrasamples else "RGBA"}
    size = planes.shape[2], planes.shape[1]
    return np.stack([brightness(Image.frombytes(mode[x.shape[-1]], size, x.tobytes())) for x in planes]), 255


def _without_ink(planes: np.ndarray, page: Any) -> np.ndarray:
    """CMYK as RGB. Any other pixels are given back."""
    if page.photometric != PHOTOMETRIC.SEPARATED:
        return planes
    white = np.iinfo(planes.dtype).max
    return np.rint((white - planes[..., :3]) * (1 - planes[..., 3:] / white)).astype(planes.dtype)
