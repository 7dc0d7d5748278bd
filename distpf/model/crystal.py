"""Orientations of crystals, as unit quaternions (w, x, y, z) that turn the crystal's axes to the grid's."""

from functools import cache

import numpy as np

from distpf.job.field_tables import FieldTable

LARGEST_ANGLE = {"cubic": 62.8, "hexagonal": 93.85}  # of a misorientation, in degrees
_GROUPS = {
    "cubic": "O",
    "hexagonal": "D6",
}  # the second has its six-fold axis along z, and a two-fold along x


def symmetry_of(family: FieldTable) -> str:
    return family.boundaries.symmetry if family.boundaries else "cubic"


def from_bunge(degrees: np.ndarray) -> np.ndarray:
    """Of rows (φ1, Φ, φ2)."""
    from scipy.spatial.transform import Rotation

    return _scalar_first(Rotation.from_euler("ZXZ", degrees, degrees=True).as_quat())


@cache
def symmetries(symmetry: str) -> np.ndarray:
    """The rotations that leave the lattice as it is."""
    from scipy.spatial.transform import Rotation

    return _scalar_first(Rotation.create_group(_GROUPS[symmetry]).as_quat())


def misorientation(first: np.ndarray, second: np.ndarray, symmetry: str) -> np.ndarray:
    """The least angle, in degrees, that turns one lattice into the other; for each pair of rows."""
    (a, u), (b, v) = ((q[:, :1], q[:, 1:]) for q in (first, second))
    between = np.hstack([a * b + (u * v).sum(axis=1, keepdims=True), a * v - b * u - np.cross(u, v)])
    return np.degrees(2 * np.arccos(abs(between @ symmetries(symmetry).T).max(axis=1).clip(max=1.0)))


def _scalar_first(quaternions: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.roll(quaternions, 1, axis=-1))
