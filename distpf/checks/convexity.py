"""Whether an anisotropy gives a smooth, convex gradient energy. Otherwise the equation is ill posed."""

import math

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.anisotropy import Tension, tensions

_ROUND_OFF = 1e-7  # of a + a″, as a share of a
_HALVINGS = 14


def require_convex(job: Job) -> None:
    for group in model_of(job).groups:
        if group.anisotropy and (fault := _fault(group, group.anisotropy)):
            raise InputError(f"{group.key('anisotropy')}: {fault}.")


def _fault(group: FieldGroup, formula: Formula) -> str | None:
    if any(math.isnan(one.least) for one in group.tensions):
        return (
            "it or its slope is undefined for some normal, such as one along an axis. Write it in powers of "
            "nx, ny and nz, or with atan2(ny, nx) rather than atan(ny/nx)"
        )
    if (lowest := min(group.tensions, key=lambda one: one.mean)).mean <= 0:
        return f"must be greater than 0 for every normal, and falls to {lowest.least:.3g}"
    if not all(map(_is_convex, group.tensions)):
        return (
            f"is too strong: the energy is not convex, so the equation is ill posed. {_limit(group, formula)}"
        )
    if any(one.has_cusp for one in group.tensions):
        return "has a cusp, at which the force would jump. Round it off, as sqrt(nx^2 + 0.01) does abs(nx)"
    return None


def _is_convex(one: Tension) -> bool:
    return one.least > 0 and one.least_stiffness >= -_ROUND_OFF * one.most


def _limit(group: FieldGroup, formula: Formula) -> str:
    """Shrinking a towards its mean shrinks a + a″ towards that too."""
    worst = min(group.tensions, key=lambda one: one.least_stiffness / one.mean)
    share = worst.mean / (worst.mean - min(worst.least_stiffness, worst.least))
    if share < 0.01:
        return "It has a jump or a ridge; smooth that out"
    half_range, excess = (worst.most - worst.least) / 2, (worst.most + worst.least) / 2 - worst.mean
    strength, allowed = (s * half_range / (worst.mean + s * excess) for s in (1.0, share))
    ways = [
        f"define.{name} to {_rounded_down(value):g}"
        for name in formula.parameters
        if (value := _largest(group, formula, name))
    ]
    fix = (
        f"Lower {' or '.join(ways)}"
        if ways
        else f"Multiply its variation by {_rounded_down(share):g} or less"
    )
    return (
        f"Its strength, (max − min)/(max + min), is {strength:.3g}, and the largest that would do is "
        f"{_rounded_down(allowed):g}. {fix}"
    )


def _largest(group: FieldGroup, formula: Formula, name: str) -> float | None:
    """The limit of a parameter that is a strength: one at whose 0 the formula is isotropic."""

    def at(value: float) -> list[Tension]:
        return tensions(formula, group.ndim, len(group.members), {name: value})

    good, bad = 0.0, formula.parameters[name]
    if not all(0 < one.least == one.most for one in at(0.0)) or _counts_folds(bad):
        return None
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if all(map(_is_convex, at(middle))) else (good, middle)
    return good


def _counts_folds(value: float) -> bool:
    """As m does in cos(m θ), which is isotropic at m = 0 too."""
    return abs(value) > 1 and value % 1 == 0


def _rounded_down(value: float) -> float:
    """Towards 0, to three digits."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    return math.trunc(value / unit) * unit
