"""The structure factor S(k), averaged over shells, and the correlation length that follows from it.

With P the share of the variance in a mode, the two-point correlation averaged over directions is

    C(r) = Σ P(k) W(kr),    W(x) = cos x, J₀(x) or sin(x)/x  in one, two or three dimensions,

so one forward transform and one reduction give both. A wall acts as a mirror.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import j0

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.cells import Space
from distpf.grid.layout import Field
from distpf.grid.transform import Transform

_BINS_A_SHELL = 4  # C(r) is summed over bins finer than the shells, each at its own mean wavenumber
_SHELL_OFFSET = 0.500001  # shells are centred on whole waves; the excess keeps half waves off their borders
_ROUND_OFF_VARIANCE = 1e-24
_DIRECTIONAL_MEANS = {1: np.cos, 2: j0, 3: lambda x: np.sin(x) / x}


class Spectrum(NamedTuple):
    wavenumber: Field  # the mean over each shell's modes
    structure_factor: Field
    modes: np.ndarray
    variance: float
    correlation_length: float


class Spectrometer:
    def __init__(self, grid: Grid, space: Space) -> None:
        self._grid, self._space = grid, space
        self._transform = Transform(grid)
        self._coefficients = self._transform.layout.field()
        axes = [axis for axis in range(3) if grid.shape[axis] > 1] or [2]
        self._longest_side = max(grid.shape[axis] * grid.spacing[axis] for axis in axes)
        largest = math.pi * math.hypot(*(1 / grid.spacing[axis] for axis in axes))
        # One wave in the longest side, unless very unequal spacing would make that a flood of shells.
        self._shell_width = max(2 * math.pi / self._longest_side, largest / sum(grid.shape))
        self._shells = int(largest / self._shell_width) + 2

    def __call__(self, members: Sequence[Field], contrast: float) -> Spectrum:
        """The sum of the spectra of (φ − its mean) / contrast."""
        grid, transform = self._grid, self._transform
        bins = np.zeros((self._shells * _BINS_A_SHELL, 4))
        for phi in members:
            transform.forward(phi, self._coefficients)
            _sum_bins(self._coefficients, tuple(transform.wavenumbers), self._shell_width, bins)
        bins = grid.sum(bins) / (len(members), len(members), contrast**2, contrast**2)

        shells = bins.reshape(self._shells, _BINS_A_SHELL, 4).sum(axis=1)
        modes, wavenumbers, power, _ = shells[shells[:, 0] > 0].T
        variance = float(power.sum()) / math.prod(grid.shape)
        length = math.nan
        if variance > _ROUND_OFF_VARIANCE:
            _, _, in_bin, moment = bins[bins[:, 3] > 0].T
            length = self._half_height(moment / in_bin, in_bin / in_bin.sum())
        cell = grid.cell_volume / self._space.thickness
        return Spectrum(wavenumbers / modes, cell * power / modes, modes.astype(np.int64), variance, length)

    def _half_height(self, wavenumbers: Field, shares: Field) -> float:
        """The radius at which C(r) first falls to ½."""
        mean_over_directions = _DIRECTIONAL_MEANS[self._space.ndim]

        def excess(radius: float) -> float:
            return shares @ mean_over_directions(wavenumbers * radius) - 0.5

        radius = 0.99 * math.sqrt(self._space.ndim / (shares @ wavenumbers**2))  # W(x) ≥ 1 − x²/2d
        while radius < self._longest_side:
            if excess(1.2 * radius) < 0:
                return brentq(excess, radius, 1.2 * radius, xtol=1e-13 * radius)
            radius *= 1.2
        return math.nan


@kernel
def _sum_bins(coefficients: Field, wavenumbers: tuple[Field, ...], width: float, bins: Field) -> None:
    """Add (1, k, power, k × power) of every mode but the mean to its bin."""
    kz, ky, kx = wavenumbers
    for k in range(kz.size):
        for j in range(ky.size):
            across, row = kz[k] ** 2 + ky[j] ** 2, coefficients[k, j]
            for i in range(kx.size):
                wavenumber = math.sqrt(across + kx[i] ** 2)
                if wavenumber > 0:
                    power = row[i] ** 2
                    place = int((wavenumber / width + _SHELL_OFFSET) * _BINS_A_SHELL)
                    bins[place, 0] += 1
                    bins[place, 1] += wavenumber
                    bins[place, 2] += power
                    bins[place, 3] += wavenumber * power
