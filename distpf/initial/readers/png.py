"""A PNG image as an array, upright: its bottom row comes first."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from distpf.initial.readers.colours import brightness, colour_labels
from distpf.initial.readers.request import TOO_LARGE
from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey

_DEPTH_AT = 24  # the header's byte for the bits of a sample, which Pillow does not pass on


def read_png(path: Path, as_labels: bool) -> tuple[np.ndarray, int]:
    """The pixels as (1, y, x), in their own small type; and the value that is read as 1."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sizes within our own limit
            with Image.open(path, formats=("PNG",)) as image:
                if image.width * image.height > MAX_IMAGE_PIXELS:
                    raise BadKey("path", TOO_LARGE)
                if getattr(image, "n_frames", 1) > 1:
                    raise BadKey("path", "is an animation. Save one frame, or a TIFF stack for 3D.")
                upright = ImageOps.exif_transpose(image) or image
                pixels, white = (_labels(upright, path), 1) if as_labels else _levels(upright)
    except Image.DecompressionBombError:
        raise BadKey("path", TOO_LARGE) from None
    except (SyntaxError, TypeError, LookupError) as error:  # how Pillow reports some damage
        raise OSError(error) from None
    return pixels[None, ::-1], white


def _levels(image: Image.Image) -> tuple[np.ndarray, int]:
    if image.mode.startswith("I"):
        return np.asarray(image).astype(np.uint16), 2**16 - 1
    if image.mode in ("1", "L") and "transparency" not in image.info:
        return np.asarray(image.convert("L")), 255
    return brightness(image), 255


def _labels(image: Image.Image, path: Path) -> np.ndarray:
    if image.mode == "1":
        return np.asarray(image.convert("L")) // 255
    if len(image.getbands()) == 1:
        return np.asarray(image)
    with path.open("rb") as file:
        if file.read(_DEPTH_AT + 1)[-1] > 8:
            raise BadKey("path", "has 16-bit channels, of which only 8 bits can be read. Save it in grey.")
    return colour_labels(np.asarray(image))
