"""`distpf.plot`: any one graph of a simulation, a run or a study, on the user's own axes."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any
from warnings import warn

from matplotlib.axes import Axes

from distpf.errors import InputError
from distpf.figures.fields import Read, draw_field, long_axes, scaled_to_values
from distpf.figures.gallery import PANELS
from distpf.figures.grain_map import is_by_orientation
from distpf.figures.isosurface import draw_isosurface
from distpf.figures.style import number
from distpf.job.elasticity import COMPONENTS
from distpf.model import model_of
from distpf.model.subject import stress_subject
from distpf.model.subject import subject as chosen_field
from distpf.simulation import Simulation
from distpf.simulation.sampling import sample
from distpf.spelling import match, suggest
from distpf.storage.reader import Run
from distpf.study.members import StudyRun, unmeasured
from distpf.study.opened import Study

_PICTURES: dict[str, Callable[..., object]] = {"field": draw_field, "isosurface": draw_isosurface}
_OF_A_FIELD = (*_PICTURES, "volume", "volume_drift")
_OF_ONE_GROUP = ("structure", "sizes", "misorientations")


def plot(
    subject: Simulation | Run | Study,
    graph: str | None = None,
    *,
    ax: Axes | None = None,
    time: float | None = None,
    field: str | None = None,
    colour: str = "number",
) -> Axes:
    """Draw `graph` on `ax`, or on a new pyplot figure, and return the axes.

    By default it is a study's "length", or else the "field": a run's last, or the one nearest to `time`.
    Of several fields, a picture or a volume shows the measured one, unless `field` names another.
    Pictures of a sparse family give each grain the `colour` of its "number" or of its "orientation".
    Under mpiexec, every rank plots a simulation together.
    """
    if not isinstance(subject, (Simulation, Run, Study)):
        raise InputError(f"plot takes a Simulation, or what open_run or open_study gives; not {subject!r}")
    typed = graph or ("length" if isinstance(subject, Study) else "field")
    if not (name := match(str(typed), names := [*_PICTURES, *PANELS])):
        raise InputError(f"there is no graph {typed!r}. {suggest(str(typed), names)}")
    if time is not None and (name in PANELS or isinstance(subject, Simulation)):
        raise InputError("time picks one of a run's stored fields; leave it out here")
    if field is not None and name not in _OF_A_FIELD:
        raise InputError(f"field is only for {', '.join(_OF_A_FIELD)}; measures are of analysis.field")
    if name in _PICTURES:
        return _picture(subject, name, ax, time, field, colour)
    if colour != "number":
        raise InputError(f"colour is only for {' and '.join(_PICTURES)}; leave it out here")
    return _graph(subject, name, ax, field)


def _picture(
    subject: Simulation | Run | Study,
    name: str,
    ax: Axes | None,
    time: float | None,
    field: str | None,
    colour: str,
) -> Axes:
    if isinstance(subject, Study):
        if len(subject) > 1:
            raise InputError(f'"{name}" shows one run, and this study has {len(subject)}; give study[0]')
        subject = subject[0]
    if name == "isosurface" and len(long_axes(subject.job)) < 3:
        raise InputError('"isosurface" needs a 3D grid; use "field"')
    read: Read
    is_stress = (
        field in [f"stress_{name}" for name in COMPONENTS] and field not in model_of(subject.job).members
    )
    if is_stress and (isinstance(subject, Simulation) or field not in _frame(subject, time).stresses):
        raise InputError(f"{field} is not stored here; plot a snapshot of a run with output.stress = true")
    if isinstance(subject, Simulation):
        time, read = subject.time, partial(sample, subject)
    else:
        frame = _frame(subject, time)
        time, read = frame.time, frame.read
    axes = long_axes(subject.job)[: 3 if name == "isosurface" else 2]
    chosen = stress_subject(subject.job, str(field)) if is_stress else chosen_field(subject.job, field)
    shown = scaled_to_values(subject.job, [read], chosen, axes)
    shown = shown._replace(by_orientation=is_by_orientation(colour, [subject.job]))
    _PICTURES[name](ax := _axes(ax), subject.job, read, shown)
    ax.set_title(f"t = {number(time, 4)}")
    return ax


def _graph(subject: Simulation | Run | Study, name: str, ax: Axes | None, field: str | None) -> Axes:
    if isinstance(subject, Simulation):
        raise InputError(f'a Simulation keeps no history for "{name}"; plot the run that distpf.run returns')
    study = subject if isinstance(subject, Study) else Study([_member(subject)])
    if name in _OF_ONE_GROUP and len(study._groups) > 1:
        raise InputError(f'"{name}" shows one group of {len(study._groups)}; pick it with study.select')
    if not PANELS[name](ax := _axes(ax), study._groups, **({"field": field} if field else {})):
        warn("; ".join([f'there is nothing to draw for "{name}"', *unmeasured(study._members)]), stacklevel=3)
    return ax


def _member(run: Run) -> StudyRun:
    return StudyRun(str(run.directory), run, run.measures)


def _frame(run: Run, time: float | None) -> Any:
    if not (frames := _member(run).frames):
        raise InputError(f"{run.directory} has no snapshot yet")
    if time is None:
        return frames[-1]
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise InputError(f"time must be a finite number, not {time!r}")
    return min(frames, key=lambda frame: abs(frame.time - time))


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # so that a notebook shows it

    return pyplot.subplots(layout="constrained")[1]
