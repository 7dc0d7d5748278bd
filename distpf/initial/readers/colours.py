"""One number for each pixel of a coloured picture: its brightness, or a label for its colour."""

import numpy as np
from PIL import Image

from distpf.job.values import BadKey


def brightness(page: Image.Image) -> np.ndarray:
    """From 0 to 255. A drawing in one colour on nothing stands on black or white, whichever shows it."""
    page = page.convert("RGBA")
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


def colour_labels(pixels: np.ndarray) -> np.ndarray:
    """0xRRGGBB, or the level if all are grey. The last axis has grey or RGB, and then perhaps alpha."""
    if pixels.shape[-1] in (2, 4):
        if np.ptp(pixels[..., -1]):
            raise BadKey("path", "is partly transparent, which is no label. Flatten it onto a background.")
        pixels = pixels[..., :-1]
    if (pixels == pixels[..., :1]).all():
        return pixels[..., 0]
    bits = 8 * pixels.itemsize
    red, green, blue = np.moveaxis(pixels.astype(np.uint32 if bits == 8 else np.int64), -1, 0)
    return red << 2 * bits | green << bits | blue
