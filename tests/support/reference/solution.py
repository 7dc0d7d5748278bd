"""A job's solution, by scipy's BDF."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from reference.equations import Equations
from reference.jacobian import jacobian_of

_LOOKS = 200  # at a formula in t, at least: a field at rest would let BDF step over a pulse
_SAMPLES = 10_000  # of the run, in the search for jumps


class State(NamedTuple):
    time: float
    fields: dict  # as a simulation's: by name, (z, y, x), and NaN outside a shape
    energy: float


class Reference:
    """`tables` are a job file's. `starts` has arrays, by name, for the fields that start from no formula."""

    def __init__(self, tables, starts=None, tolerance=1e-8):
        with np.errstate(all="ignore"):
            self._equations = Equations(tables, starts or {})
        self._jacobian = jacobian_of(self._equations)
        self._end, self._tolerance = self._equations.formulas.number(tables["time"]["end"]), tolerance

    def at(self, times):
        """The states at these times, which increase."""
        states = []
        for piece in self._pieces(times[-1], times):
            due = np.isin(piece.t, times[len(states) :])
            states += map(self._state, piece.t[due], piece.y.T[due])
        return states

    def when(self, distance):
        """The state in which `distance(fields)` first changes sign."""

        def event(_, unknowns):
            return distance(self._equations.fields(unknowns))

        event.terminal = True
        for piece in self._pieces(self._end, [], event):
            if piece.t_events[0].size:
                return self._state(piece.t_events[0][0], piece.y_events[0][0])
        raise ValueError(f"the event has not come by t = {self._end:g}")

    def _state(self, time, unknowns):
        equations = self._equations
        return State(float(time), equations.fields(unknowns), equations.energy(time, unknowns[:, None]))

    def _pieces(self, end, times, event=None):
        """BDF starts afresh at each jump."""
        unknowns = self._equations.start
        for first, last in pairwise(sorted({0.0, *self._jumps(end), end or self._end})):
            wanted = sorted({last, *(time for time in times if first <= time < last)})
            yield (piece := self._integrate(unknowns, first, last, wanted, event))
            unknowns = piece.y[:, -1]

    def _integrate(self, unknowns, first, last, times, event):
        equations, margin = self._equations, 1e-12 * last

        def within(time):  # so that a jump at either end is not felt
            return np.float64(min(max(time, first + margin), last - margin))

        defined = unknowns.copy()

        def rates(time, y):
            if np.isfinite(found := equations.rates(within(time), y[:, None])[:, 0]).all():
                defined[:] = y
            return found

        def jacobian(time, y):
            """A trial may leave a logarithm's domain, and BDF would keep the Jacobian that it found there."""
            rates(time, y)
            return self._jacobian(within(time), defined)

        with np.errstate(all="ignore"):
            piece = solve_ivp(
                rates,
                (first, last),
                unknowns,
                "BDF",
                times,
                events=event,
                jac=jacobian,
                rtol=self._tolerance,
                atol=1e-3 * self._tolerance * equations.sizes,
                max_step=self._end / _LOOKS if equations.formulas.is_timed else np.inf,
            )
        if not piece.success:
            raise ArithmeticError(piece.message)
        return piece

    def _jumps(self, end):
        times = np.linspace(0, end, _SAMPLES + 1)
        for switch in self._equations.formulas.switches():
            for before in np.flatnonzero(np.diff(switch(times) > 0)):
                yield brentq(switch, times[before], times[before + 1], xtol=1e-15 * end)
