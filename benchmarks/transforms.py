"""distpf's cosine transform against those of scipy and ducc0, taken in turn."""

import sys
import time
from collections.abc import Callable

import numpy as np
from against_release import RELEASED, install_release
from measuring import report, seconds_of
from scipy import fft

from distpf.grid import fourier
from distpf.grid.layout import Field, zeros

CELLS, LENGTHS, TURNS = 2048**2, (256, 2048, 8192, 2000, 2039), 7


def contenders(field: Field, out: Field) -> dict[str, Callable[[], Field]]:
    """Each may work in place, so that none allocates."""
    import ducc0

    def ours() -> Field:
        fourier.transform(field[None], out[None], 2, False, forward=True)
        return out

    return {
        "distpf": ours,
        "ducc0": lambda: ducc0.fft.dct(field, 2, (1,), inorm=1, out=out),
        "scipy": lambda: fft.dct(out, norm="ortho", overwrite_x=True),
    }


def main() -> None:
    install_release()
    sys.path.append(str(RELEASED))
    for n in LENGTHS:
        field, out = zeros((2, CELLS // n, n))
        field[...] = np.random.default_rng(0).random(field.shape)
        expected, programs = fft.dct(field, norm="ortho"), contenders(field, out)
        for name, program in programs.items():
            out[...] = field
            assert np.abs(program() - expected).max() < 1e-12, name
        turns = [
            [seconds_of(program, time.process_time) for program in programs.values()] for _ in range(TURNS)
        ]
        for name, seconds in zip(programs, np.min(turns, axis=0), strict=True):
            report(f"lines of {n}, {name}", 1e9 * seconds / field.size, "ns a cell")


if __name__ == "__main__":
    main()
