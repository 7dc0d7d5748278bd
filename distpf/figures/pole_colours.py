"""Inverse pole figure colours: which direction of a crystal lies along the grid's z axis."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

_KEY_PIXELS = 240


class _Triangle(NamedTuple):
    """Every direction has an equivalent within it. Its corners are red, green and blue."""

    corners: np.ndarray
    names: tuple[str, str, str]


_TRIANGLES = {
    "cubic": _Triangle(
        np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1]]) / np.sqrt([[1], [2], [3]]), ("001", "101", "111")
    ),
    "hexagonal": _Triangle(
        np.array([[0, 0, 1], [1, 0, 0], [math.sqrt(0.75), 0.5, 0]]),
        ("0001", r"$2\bar{1}\bar{1}0$", r"$10\bar{1}0$"),
    ),
}


def pole_colours(orientations: np.ndarray, symmetry: str) -> np.ndarray:
    """Red, green and blue for each row."""
    w, x, y, z = orientations.T
    pole = abs(np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]))
    if symmetry == "cubic":
        pole = np.sort(pole)[:, [1, 0, 2]]
    else:
        azimuth = math.pi / 6 - abs(np.arctan2(pole[:, 1], pole[:, 0]) % (math.pi / 3) - math.pi / 6)
        pole[:, :2] = np.hypot(pole[:, :1], pole[:, 1:2]) * np.column_stack(
            [np.cos(azimuth), np.sin(azimuth)]
        )
    return _mixed(_shares(pole, symmetry))


def draw_pole_key(ax: Axes, symmetry: str) -> None:
    """The triangle in stereographic projection."""
    corners, names = _TRIANGLES[symmetry]
    places = corners[:, :2] / (1 + corners[:, 2:])
    width, height = places.max(axis=0)
    u, v = np.meshgrid(np.linspace(0, width, _KEY_PIXELS), np.linspace(0, height, _KEY_PIXELS))
    shares = _shares(np.dstack([2 * u, 2 * v, 1 - u * u - v * v]), symmetry)
    image = np.dstack([_mixed(shares), (shares >= 0).all(axis=-1)])
    ax.imshow(image, origin="lower", extent=(0, width, 0, height))
    for name, place, rise in zip(names, places, (-7, -7, 6), strict=True):
        lettering: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
        ax.annotate(name, place, (0, rise), textcoords="offset points", annotation_clip=False, **lettering)
    ax.set_title("along z", fontsize="small", pad=14)
    ax.set_axis_off()


def _shares(poles: np.ndarray, symmetry: str) -> np.ndarray:
    return poles @ np.linalg.inv(_TRIANGLES[symmetry].corners)


def _mixed(shares: np.ndarray) -> np.ndarray:
    return np.sqrt((shares / shares.max(axis=-1, keepdims=True)).clip(0, 1))
