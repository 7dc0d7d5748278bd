"""A PNG or TIFF image as an array of brightness, upright: its bottom row comes first."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey

_SUBFILE_TYPE, _BITS, _PHOTOMETRIC, _DESCRIPTION, _SAMPLE_FORMAT = 254, 258, 262, 270, 339  # TIFF's tags
_TOO_LARGE = f"has more pixels than the limit, {MAX_IMAGE_PIXELS:,}. Shrink it, or save it as .npy or HDF5."


def read_image(path: Path) -> tuple[np.ndarray, int]:
    """The pixels as (page, y, x), in their own small type; and white's value, or 1 if they are numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of odd tags, and of sizes within our own limit
            with Image.open(path, formats=("PNG", "TIFF")) as image:
                count = _count_pages(image)
                for k, page in enumerate(_pages(image)):
                    pixels, white = _brightness(page)
                    if k == 0:
                        stack = np.empty((count, *pixels.shape), pixels.dtype)
                    stack[k] = pixels[::-1]
    except Image.DecompressionBombError:
        raise BadKey("path", _TOO_LARGE) from None
    except UnidentifiedImageError:
        raise BadKey(
            "path",
            "is damaged, or has a kind of pixel that cannot be read, such as 64 bits. Save it with up to "
            "32 bits a pixel, or as .npy.",
        ) from None
    except (SyntaxError, TypeError, LookupError) as error:  # how Pillow reports some damage
        raise OSError(error) from None
    return stack, white


def _pages(image: Image.Image) -> Iterator[Image.Image]:
    """Without the thumbnails that may follow the first."""
    for k, page in enumerate(ImageSequence.Iterator(image)):
        if k == 0 or not _tag(page, _SUBFILE_TYPE, 0) & 1:
            yield page


def _count_pages(image: Image.Image) -> int:
    """From the headers alone."""
    description = str(getattr(image, "tag_v2", {}).get(_DESCRIPTION, ""))
    if re.search(r'^channels=(?!1$)|SizeC="(?!1")', description, re.MULTILINE) and len(image.getbands()) == 1:
        raise BadKey("path", "holds several channels, one after another. Save the one that you want.")
    first, count = (image.size, image.mode), 0
    frames = getattr(image, "n_frames", 1) if image.format == "PNG" else 1
    if frames > 1:
        raise BadKey("path", "is an animation. Save one frame, or a TIFF stack for 3D.")
    for count, page in enumerate(_pages(image), 1):
        if count * page.width * page.height > MAX_IMAGE_PIXELS:
            raise BadKey("path", _TOO_LARGE)
        if (page.size, page.mode) != first:
            raise BadKey("path", f"has a page, number {count}, of another size or depth. Make all alike.")
    return count


def _tag(page: Image.Image, number: int, default: int) -> int:
    return int(np.ravel(getattr(page, "tag_v2", {}).get(number, default))[0])


def _brightness(page: Image.Image) -> tuple[np.ndarray, int]:
    bits, is_signed = _tag(page, _BITS, 16), _tag(page, _SAMPLE_FORMAT, 1) == 2
    is_inverted = _tag(page, _PHOTOMETRIC, 1) == 0
    page = ImageOps.exif_transpose(page) or page
    if page.mode == "F" or is_signed:
        return np.asarray(page).view(np.int8) if page.mode == "L" else np.asarray(page), 1
    if page.mode.startswith("I"):
        if bits > 16:
            return np.asarray(page).view(np.uint32), 1
        pixels, white = np.asarray(page).astype(np.uint16), 2**bits - 1
        return white - pixels if is_inverted else pixels, white  # Pillow inverts only up to 8 bits
    if page.mode in ("1", "L") and "transparency" not in page.info:
        return np.asarray(page.convert("L")), 255
    return _flattened(page.convert("RGBA")), 255


def _flattened(page: Image.Image) -> np.ndarray:
    """A drawing in one colour on nothing stands on black or white, whichever shows it."""
    grey, alpha = np.asarray(page.convert("L")), np.asarray(page.getchannel("A"))
    if not alpha.any():
        raise BadKey("path", "is wholly transparent. Save it without its alpha channel.")
    if alpha.min() == alpha.max():
        spread = max(int(np.ptp(np.asarray(page.getchannel(band)))) for band in "RGB")
        if spread > 32 and np.ptp(grey) < spread / 10:
            raise BadKey("path", "has colours that are equally bright. Save it in shades of grey.")
        return grey
    drawn = grey[alpha > alpha.max() // 2]
    if np.ptp(drawn) > 8:
        raise BadKey(
            "path",
            "has several shades and is partly transparent, which could mean black or white. Flatten it "
            "onto the background that you mean.",
        )
    background = Image.new("RGBA", page.size, "white" if drawn.max() < 128 else "black")
    return np.asarray(Image.alpha_composite(background, page).convert("L"))
