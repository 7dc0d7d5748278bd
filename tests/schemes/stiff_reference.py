"""The same equations on the same grid, by scipy's BDF. It shares only the initial field with distpf."""

import math
from functools import reduce

import numpy as np
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from starting import fill_initial


def derivatives(formula, count):
    phi = sympy.Symbol("phi")
    expression = sympy.sympify(str(formula).replace("^", "**"), {"phi": phi})
    functions = [sympy.lambdify(phi, expression.diff(phi, order)) for order in range(count)]
    return [lambda values, function=function: function(values) + 0 * values for function in functions]


def differences(grid):
    """From cells to open faces: the gradient, and the mean of the two cells."""
    blocks = []
    for axis, (cells, h, boundary) in enumerate(zip(grid.cells, grid.spacing, grid.boundary, strict=True)):
        faces = cells - (boundary != "periodic")
        along = (
            sparse.eye(faces, cells, 1) + sparse.eye(faces, cells, 1 - cells) - sparse.eye(faces, cells)
        ) / h
        factors = [along if other == axis else sparse.eye(n) for other, n in enumerate(grid.cells)]
        blocks.append(reduce(sparse.kron, reversed(factors)))
    gradient = sparse.vstack(blocks).tocsr()
    gradient.eliminate_zeros()
    return gradient, abs(gradient.sign()) / 2


class Reference:
    def __init__(self, job):
        self.job, model = job, job.model
        a, b = model.wells
        u = f"((phi - ({a}))/({b - a}))"
        self.f = derivatives(model.potential or f"{model.gamma2}*((phi - ({a}))*({b} - phi))^2", 3)
        self.h = derivatives([u, f"{u}^2*(3 - 2*{u})"][model.volume_order], 3)
        self.mobility = derivatives(model.mobility, 2)
        self.gradient, self.mean = differences(job.grid)
        self.stiffness = 2 * model.gamma1 * self.gradient.T @ self.gradient
        self.cell = math.prod(job.grid.spacing)
        start = np.empty((1, 1, *job.grid.cells[::-1])[-3:])
        fill_initial(job, (slice(None),) * 3, start)
        self.start = start.ravel()

    def energy(self, phi):
        return self.cell * (phi @ (self.stiffness @ phi) / 2 + self.f[0](phi).sum())

    def solve(self, event=None):
        """To the job's end, or until `event(phi)` changes sign. Returns that time, and the field."""
        events = None if event is None else lambda _, phi: event(phi)
        if events:
            events.terminal = True
        span = (0, self.job.time.end)
        with np.errstate(invalid="ignore"):
            done = solve_ivp(
                self.rate, span, self.start, "BDF", jac=self.jacobian, events=events, rtol=1e-8, atol=1e-11
            )
        assert done.status == (event is not None), done.message
        return done.t[-1], done.y[:, -1]

    def rate(self, _, phi):
        mobility = self.mobility[0](phi)
        mu = self.stiffness @ phi + self.f[1](phi)
        if self.job.model.equation == "cahn-hilliard":
            return -self.gradient.T @ (self.mean @ mobility * (self.gradient @ mu))
        return -mobility * (mu - self.multiplier(phi, mu) * self.h[1](phi))

    def multiplier(self, phi, mu):
        model = self.job.model
        if model.constraint == "penalty":
            return -model.eta * self.cell * (self.h[0](phi) - self.h[0](self.start)).sum()
        flow = self.mobility[0](phi) * self.h[1](phi)
        return flow @ mu / (flow @ self.h[1](phi)) if model.constraint == "lagrange" else 0.0

    def jacobian(self, _, phi):
        """It only steers Newton's iteration, so under Allen-Cahn it leaves out the mobility's slope."""
        model, gradient = self.job.model, self.gradient
        mobility, mu = self.mobility[0](phi), self.stiffness @ phi + self.f[1](phi)
        hessian = self.stiffness + sparse.diags(self.f[2](phi) - self.multiplier(phi, mu) * self.h[2](phi))
        if model.equation == "cahn-hilliard":
            drift = sparse.diags(gradient @ mu) @ self.mean @ sparse.diags(self.mobility[1](phi))
            return -gradient.T @ (sparse.diags(self.mean @ mobility) @ gradient @ hessian + drift)
        local = -sparse.diags(mobility) @ hessian
        if model.constraint == "none":
            return local
        slope = self.h[1](phi)
        flow = mobility * slope
        pull = (
            -model.eta * self.cell * slope
            if model.constraint == "penalty"
            else hessian @ flow / (flow @ slope)
        )
        return local.toarray() + np.outer(flow, pull)
