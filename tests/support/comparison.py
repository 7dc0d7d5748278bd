"""How far a run is from the reference, field by field.

A run that is 1% late is 1% wrong, however suddenly its drop then vanishes. So a snapshot is set against the
reference at nearby times, and its error is the least sum of the shift in time and the distance that is left.
That distance is a share of the field's recent motion, or a quick start would hide a slow sequel.
"""

import copy

import numpy as np
from reference import Reference
from starting import fill_initial

import distpf
from distpf.model import model_of
from distpf.model.defaults import resolve

_SHARES = 4.0 ** np.arange(-4, 1)  # of the end: the times that are compared, and one before them
_SHIFTS = np.linspace(-0.03, 0.03, 61)
_ON_TIME = _SHIFTS.size // 2
_TOLERANCE = 1e-7
_NUDGE = 3e-4  # of a start, as a share of its field's first motion
_UNEVEN = 2e-3  # of a mobility: a step's error makes one place later than another
_CALM = 0.01  # the error that these two may grow to, short of chaos
_TREMOR = 5e-3  # of a field's range: 2% of this is what the tolerance allows in three steps
_ATTEMPTS = 7


class Right:
    """The reference's answer up to `end`."""

    def __init__(self, tables, end, starts=None):
        job, times = distpf.load_job(tables), np.outer(end * _SHARES, 1 + _SHIFTS)
        self.end, self.times = end, times[1:, _ON_TIME].tolist()
        self.start, *states = Reference(tables, starts or _drawn_starts(resolve(job)), _TOLERANCE).at(
            [0.0, *times.ravel()]
        )
        self._energies = np.reshape([state.energy for state in states], times.shape)
        self._fields = {
            name: np.reshape([_cells(state.fields[name]) for state in states], (*times.shape, -1))
            for name in model_of(job).members
        }

    def errors(self, snapshots):
        """For each field. There is a snapshot of all fields for each of `times`."""
        errors = {}
        for name, right in self._fields.items():
            found = np.array([_cells(fields[name]) for fields in snapshots])
            errors[name] = _least(_rms(right[1:] - found[:, None]) / self._motion(name)[:, None])
        return errors

    def error_of_energy(self, energies, barrier):
        """It may have any offset, so what counts is how far it falls."""
        fall = max(self.start.energy - self._energies[-1, _ON_TIME], 1e-6 * barrier)
        return _least(abs(self._energies[1:] - np.reshape(energies, (-1, 1))) / fall)

    def sensitivity(self, tables):
        """The error that comes of nudging the start and the mobilities."""
        draw, nudged = np.random.default_rng(0), {}
        for name in self._fields:
            start = self.start.fields[name]
            nudged[name] = start + _NUDGE * self._motion(name)[0] * draw.uniform(-1, 1, start.shape)
        states = Reference(_uneven(tables), nudged, _TOLERANCE).at(self.times)
        return max(self.errors([state.fields for state in states]).values())

    def _motion(self, name):
        """Since the time before; but at least a tenth of the whole way, and more than a tremor."""
        start, on_time = _cells(self.start.fields[name]), self._fields[name][:, _ON_TIME]
        recent, whole = _rms(np.diff(on_time, axis=0)), np.maximum.accumulate(_rms(on_time - start))[1:]
        tremor = _TREMOR * np.ptp(on_time) + 1e-6 * _rms(start) or 1e-12
        return np.maximum(np.maximum(recent, whole / 10), tremor)


def right_answer(tables, starts=None):
    """Up to the job's end; or to an earlier one, if by then the problem itself is ill conditioned."""
    for end in distpf.load_job(tables).time.end / 4.0 ** np.arange(_ATTEMPTS):
        try:
            if (right := Right(tables, float(end), starts)).sensitivity(tables) < _CALM:
                return right
        except ArithmeticError:  # a field has been driven into a singularity
            continue
    raise AssertionError("the job is ill conditioned from its start")


def _uneven(tables):
    tables = copy.deepcopy(tables)
    for place, table in enumerate(tables["fields"].values() if "fields" in tables else [tables["model"]]):
        phase = "2*i" if "count" in table and not table.get("sum_to_one") else 3 * place
        wave = f"cos(9*x/({np.ravel(tables['grid']['size'])[0]}) + {phase})"
        if table.get("mobility") == 0:
            continue
        key = "diffusivity" if "diffusivity" in table else "mobility"
        table[key] = f"({table.get(key, 1)})*(1 + {_UNEVEN}*{wave})"
    return tables


def _drawn_starts(job):
    """Those that no formula gives."""
    starts, shape = {}, job.grid.cells[::-1]
    for member in (
        m for group in model_of(job).groups if group.initial.kind != "formula" for m in group.members
    ):
        fill_initial(job, (slice(None),) * 3, block := np.empty((1, 1, *shape)[-3:]), member)
        starts[member] = block.reshape(shape)
    return starts


def _least(distances):
    """Over times × shifts."""
    return float((abs(_SHIFTS) + distances).min(axis=1).max())


def _cells(field):
    return field[~np.isnan(field)]


def _rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))
