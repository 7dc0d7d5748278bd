"""The plain twin of `fourier.py`, by scipy. The tests compare the two, and this one serves as a fallback."""

import numpy as np
from scipy import fft

from distpf.grid.layout import Field


def transform(source: Field, out: Field, axis: int, periodic: bool, forward: bool) -> None:
    """As `fourier.transform`, but with temporaries as large as the arrays."""
    lines, result = np.moveaxis(source, axis, -1).astype(np.float64), np.moveaxis(out, axis, -1)
    k = np.arange(lines.shape[-1])
    waves = np.where(k % 2, (k + 1) // 2, -k // 2) % k.size  # 0, 1, −1, 2, −2, …
    if not periodic:
        result[...] = (fft.dct if forward else fft.idct)(lines, norm="ortho")
    elif forward:
        result[...] = _hartley(lines)[..., waves]
    else:
        result[...] = _hartley(lines[..., np.argsort(waves)])


def _hartley(lines: Field) -> Field:
    """It is its own inverse."""
    spectrum = fft.fft(lines, norm="ortho")
    return spectrum.real - spectrum.imag
