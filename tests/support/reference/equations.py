"""The semi-discrete equations:  φ_t = −G μ̃ + source,  with μ = −2γ1 Δφ + f′ and what walls add to it.
A diffusion field has μ = φ and no energy, and a fixed one has G = 0.

The unknowns are the members' cells, the values on relaxing walls, and the penalties' targets. `rates` takes
a column for each of several states, which may be complex: so only real parts are ever compared.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval

from reference.anisotropy import Anisotropy, DirectedMobility
from reference.elasticity import Elasticity
from reference.formulas import NORMAL, Formulas
from reference.mesh import Mesh
from reference.phases import WallEnergy, are_phases, coexisting


class Equations:
    def __init__(self, tables, starts):
        grid, model = tables["grid"], tables.get("model", {})
        is_noisy = any(table.get("noise") for table in (tables, *tables.get("fields", {}).values()))
        if is_noisy or "inside_file" in grid:
            raise NotImplementedError("noise, and shapes from files")
        only = {"phi": {**model, "initial": tables.get("initial"), "walls": tables.get("walls", {})}}
        groups = {name.lower(): table for name, table in (tables.get("fields") or only).items()}
        self.families = {
            name: [f"{name}{number}" for number in range(1, table["count"] + 1)]
            for name, table in groups.items()
            if "count" in table
        }
        names = [member for name in groups for member in self.families.get(name, [name])]
        self.formulas = Formulas(tables.get("define", {}), names, self.families)
        self.mesh, self.wall_rate = Mesh(grid, self.formulas), self.formulas.number(grid.get("wall_rate", 0))
        potential = _built_in_well(model) if "gamma2" in model else model.get("potential", 0)
        self.potential = self.formulas.read(potential)
        self._density = self.formulas.function([self.potential])
        self._forces = self.formulas.function(map(self.potential.diff, self.formulas.symbols.values()))
        elastic = tables.get("elasticity")
        self.elasticity = elastic and Elasticity(elastic, grid, self.formulas, self.mesh)

        self.start, self.sizes, self.homes = np.empty(0), np.empty(0), []
        self.members = [
            Member(self, member, name, number, table, seeks_wells=not tables.get("fields"))
            for name, table in groups.items()
            for number, member in enumerate(self.families.get(name, [name]), 1)
        ]
        self._unit_sums = [
            [names.index(member) for member in self.families[name]]
            for name, table in groups.items()
            if table.get("sum_to_one")
        ]
        first = np.array([member.initial(starts) for member in self.members])
        for rows in self._unit_sums:
            first[rows] /= first[rows].sum(axis=0)
        for member, phi in zip(self.members, first, strict=True):
            member.claim_unknowns(phi)

    def claim(self, start, size, cells=None):
        """The place of further unknowns, of this typical size. Each belongs to one of `cells`."""
        self.start = np.append(self.start, start)
        self.sizes = np.append(self.sizes, np.full(start.size, size))
        self.homes.append(cells)
        return slice(self.start.size - start.size, self.start.size)

    @property
    def reach(self):
        """Across how many faces an unknown affects a rate; None if it does so everywhere."""
        if self.elasticity or any(member.constraint != "none" for member in self.members):
            return None
        across = len(self.mesh.axes) if any(member.anisotropy for member in self.members) else 1
        return across + any(member.is_conserved for member in self.members)

    def rates(self, time, state):
        rates, fields = np.zeros_like(state), [state[member.cells] for member in self.members]
        forces = zip(self.members, self._forces(self.mesh.place, time, fields), strict=True)
        mu = np.array([member.chemical_potential(time, state, force) for member, force in forces])
        for row, force in enumerate(self.elasticity.forces(time, fields) if self.elasticity else ()):
            mu[row] += 0 if self.members[row].diffuses else force
        for rows in self._unit_sums:
            mu[rows] -= mu[rows].mean(axis=0)
        # Diffusion fields come last, as their sources may use the others' rates.
        for member, own in sorted(zip(self.members, mu, strict=True), key=lambda pair: pair[0].diffuses):
            member.fill_rates(rates, time, state, fields, own)
        return rates

    def energy(self, time, state):
        """Without a penalty's spring."""
        fields = [state[member.cells] for member in self.members]
        bulk = self.mesh.integral(self._density(self.mesh.place, time, fields)[0] + 0 * fields[0])
        bulk += self.elasticity.energy(time, fields) if self.elasticity else 0
        return (bulk + sum(member.energy(time, state) for member in self.members)).item()

    def fields(self, state):
        """By name. A family's name gives its members, stacked."""
        fields = {member.name: self.mesh.as_array(state[member.cells]) for member in self.members}
        return fields | {name: np.array([fields[m] for m in each]) for name, each in self.families.items()}


class Member:
    """One field, or one member of a family."""

    def __init__(self, equations, name, group, number, table, seeks_wells):
        self._equations, self._mesh, formulas = equations, equations.mesh, equations.formulas
        self.name, self._group, self._number, self._table = name, group, number, table
        self.diffuses = table["equation"] == "diffusion"
        self.is_conserved = self.diffuses or table["equation"] == "cahn-hilliard"
        self.constraint = table.get("constraint", "none")
        self._gamma1, self._eta = (
            formulas.number(table.get("gamma1", 0)),
            formulas.number(table.get("eta", 1e5)),
        )
        self._wells = [formulas.number(well) for well in table.get("wells", (0, 1))]
        if seeks_wells and "wells" not in table and self.constraint != "none":
            bulk = self._bulk()
            self._wells = self._wells if are_phases(bulk, self._wells) else coexisting(bulk, self._wells)
        self._span = self._wells[1] - self._wells[0]
        m = table.get("volume_order", 0)
        self._h = (Polynomial([0, 1, -1]) ** m * (2 * m + 1) * math.comb(2 * m, m)).integ()
        self._h_slope = self._h.deriv().coef / self._span
        mobility = 0 if table["equation"] == "fixed" else table.get("diffusivity", table.get("mobility", 1))
        if mobility == 0:  # it is then a fixed field, which has no energy of its own
            self._gamma1 = 0.0
        self._kinetics = self._function(mobility, table.get("source", 0))
        self.anisotropy = self._directed = None
        if "anisotropy" in table and self._gamma1:
            self.anisotropy = Anisotropy(
                self._mesh, formulas, formulas.read(table["anisotropy"], group, number)
            )
        if formulas.read(mobility, group, number).has(*NORMAL):
            self._directed = DirectedMobility(self._mesh, self._function(mobility), self._span)
        self._walls = {key: [] for key in ("value", "contact_angle", "flux", "chemical_potential")}
        for side, keys in table.get("walls", {}).items():
            if side == "solid":
                raise NotImplementedError("a contact angle on a shape")
            for key, text in keys.items():
                held = "chemical_potential" if self.diffuses and key == "value" else key
                self._walls[held].append((self._mesh.walls[side], self._function(text)))
        if self._walls["contact_angle"]:
            self._wetting = WallEnergy(self._bulk(), self._wells, self._gamma1)

    def initial(self, starts):
        if self.name in starts:
            return np.asarray(starts[self.name])[self._mesh.inside]
        if self._group in starts:
            return np.asarray(starts[self._group][self._number - 1])[self._mesh.inside]
        (values,) = self._function(self._table["initial"]["formula"])(self._mesh.place, 0.0)
        return np.broadcast_to(values, (self._mesh.size, 1)).ravel().astype(float)

    def claim_unknowns(self, phi):
        claim, mesh = self._equations.claim, self._mesh
        size = min(self._span, np.abs(phi).max()) or self._span  # a trace is far smaller than its wells say
        self.cells = claim(phi, size, np.arange(mesh.size))
        relaxing = [wall for wall in mesh.walls.values() if wall.is_relaxing]
        self._relaxing = [(wall, claim(phi[wall.cells], size, wall.cells)) for wall in relaxing]
        if self.constraint == "penalty":
            self._target = claim(self._volume(phi[:, None]), mesh.size * mesh.cell_volume)

    def chemical_potential(self, time, state, force):
        phi, mesh = state[self.cells], self._mesh
        if self.diffuses:
            return phi
        if self.anisotropy:  # its walls have no energy
            return force + self._gamma1 * self.anisotropy.energy_and_force(phi)[1]
        mu = force - 2 * self._gamma1 * (mesh.divergence @ (mesh.gradient @ phi))
        for wall, value in self._wall_values(time, state):
            mu[wall.cells] += 4 * self._gamma1 * (phi[wall.cells] - value) / wall.spacing**2
        for wall, angle in self._given("contact_angle", time):
            mu[wall.cells] -= np.cos(np.radians(angle)) * self._wetting(phi[wall.cells])[1] / wall.spacing
        return mu

    def fill_rates(self, rates, time, state, fields, mu):
        phi, mesh = state[self.cells], self._mesh
        speeds = [rates[member.cells] for member in self._equations.members]
        mobility, source = self._kinetics(mesh.place, time, fields, speeds)
        mobility = self._directed(time, fields, phi) if self._directed else mobility
        mobility = mobility * (np.real(mobility) > 0) + 0 * phi
        if self.is_conserved:
            rates[self.cells] = source + self._transport(time, mobility, mu)
        elif self.constraint == "none":
            rates[self.cells] = source - mobility * mu
        else:
            slope = polyval((phi - self._wells[0]) / self._span, self._h_slope)
            if self.constraint == "lagrange":
                multiplier = mesh.integral(mobility * slope * mu) / mesh.integral(mobility * slope**2)
            else:
                multiplier = self._eta * (state[self._target] - self._volume(phi))
                rates[self._target] = mesh.integral(slope * source)  # a constraint lets a source pass
            rates[self.cells] = source - mobility * (mu - multiplier * slope)
        for wall, own in self._relaxing:
            pull = 4 * self._gamma1 * (phi[wall.cells] - state[own]) / wall.spacing
            rates[own] = self._equations.wall_rate * pull

    def energy(self, time, state):
        """Of the gradient and the walls."""
        phi, integral = state[self.cells], self._mesh.integral
        if self.anisotropy:
            return self._gamma1 * self.anisotropy.energy_and_force(phi)[0]
        energy = self._gamma1 * integral((self._mesh.gradient @ phi) ** 2)
        for wall, value in self._wall_values(time, state):
            energy += 2 * self._gamma1 * integral((phi[wall.cells] - value) ** 2) / wall.spacing**2
        for wall, angle in self._given("contact_angle", time):
            energy -= integral(np.cos(np.radians(angle)) * self._wetting(phi[wall.cells])[0]) / wall.spacing
        return energy

    def _transport(self, time, mobility, mu):
        mesh = self._mesh
        gain = mesh.divergence @ ((mesh.face_mean @ mobility) * (mesh.gradient @ mu))
        for wall, flux in self._given("flux", time):
            gain[wall.cells] += flux / wall.spacing
        for wall, outer in self._given("chemical_potential", time):
            gain[wall.cells] += 2 * mobility[wall.cells] * (outer - mu[wall.cells]) / wall.spacing**2
        return gain

    def _volume(self, phi):
        return self._mesh.integral(self._h((phi - self._wells[0]) / self._span))

    def _given(self, key, time):
        return [(wall, function(wall.place, time)[0]) for wall, function in self._walls[key]]

    def _wall_values(self, time, state):
        return self._given("value", time) + [(wall, state[own]) for wall, own in self._relaxing]

    def _function(self, *texts):
        formulas = self._equations.formulas
        return formulas.function([formulas.read(text, self._group, self._number) for text in texts])

    def _bulk(self):
        """f, f′ and f″ along this member, where no term of f has it together with another."""
        formulas = self._equations.formulas
        own = formulas.symbols[self.name]
        f = self._equations.potential
        function = formulas.function([f, f.diff(own), f.diff(own).diff(own)])
        others = np.float64(0.5)
        return lambda phi: function(
            (0, 0, 0), 0, [phi if n == self.name else others for n in formulas.symbols]
        )


def _built_in_well(model):
    a, b = model.get("wells", (0, 1))
    return f"({model['gamma2']})*((phi - ({a}))*({b} - phi))^2"
