"""The generated jobs of seeds 400 to 499: any of the others, without a shape, and with [elasticity]."""

from generated_jobs import Draft

# For one field and for a family: how much of the cell has been transformed, and into which variant.
_TRANSFORMED = {False: ("{h}", "{u}"), True: ("sum({h})", "sum((2*i - 3)*{h})/3")}


class ElasticDraft(Draft):
    def __init__(self, seed):
        super().__init__(seed - 300 if seed % 4 else seed)  # so that a quarter have a coupled field
        self._elasticity = self._draw_stiffness() | self._draw_load()
        self._elasticity["misfit"] = self._draw_misfit()
        text = str(self._elasticity)
        is_carried = "{share}" in text and self._fields["solute"]["equation"] == "diffusion"
        self.is_driven |= "{clock}" in text or is_carried

    def _tables(self, changes):
        return super()._tables(changes) | {"elasticity": self._elasticity, "output": {"stress": True}}

    def _draw_numbers(self):
        """The elastic energy of a phase is up to a few times the barrier."""
        numbers, strain = super()._draw_numbers(), self._decades(-3, -1)
        return numbers | {
            "misfit": self._pick([1, -1]) * strain,
            "modulus": f"{self._decades(-1.3, 0.5) * self._hump / strain**2:.4g}*{{density}}",
            "lateral": self._uniform(-0.2, 0.45),
            "zener": self._decades(-0.5, 0.6),
            "hardening": self._pick([0.4, -0.4, self._uniform(-2.5, 2.5)]),
            "skewness": self._uniform(-1.5, 1.5),
            "load": self._uniform(-1, 1),
        }

    def _draw_grid(self):
        grid = super()._draw_grid()
        grid.pop("inside", None)
        if self._chance(0.35):
            grid.pop("wall_rate", None)
            grid["boundary"] = ["periodic"] * len(self._cells)
        return grid

    def _draw_stiffness(self):
        transformed = _TRANSFORMED[self._is_family][0]
        by_phase = f"*exp({{hardening}}*tanh({transformed}))"
        factor = self._pick(
            ["", "", "*(1.5 + sin({clock}/{period}))", "*exp({hardening}*{beyond})", *[by_phase] * 3]
        )
        if self._chance(0.4):
            return {"young": "{modulus}" + factor, "poisson": "{lateral}"}
        return {
            "c11": "{modulus}" + factor,
            "c12": "1.5*{lateral}*{modulus}" + factor,
            "c44": "{zener}*{modulus}/3",
        }

    def _draw_misfit(self):
        transformed, variant = _TRANSFORMED[self._is_family]
        swelling, distortion = f"{{misfit}}*{transformed}", f"{{skewness}}*{{misfit}}*{variant}"
        if "solute" in self._fields and self._chance(0.5):
            swelling += " + {misfit}*tanh({share})/2"
        if self._chance(0.3):
            return swelling
        shears = [name for name in self._shears() if self._chance(0.6)]
        return {"xx": distortion, "yy": swelling, "zz": f"{swelling} - {distortion}"} | dict.fromkeys(
            shears, distortion
        )

    def _draw_load(self):
        load = {"strain": {}, "stress": {}}
        for name in ("xx", "yy", "zz", *self._shears()):
            pace = self._pick([*[""] * 8, "*cos({clock}/{period})", "*if({clock} > {onset}, 1, 0)"])
            tensor = self._pick(["strain", "stress", None, None])
            if tensor:
                load[tensor][name] = "{load}*{misfit}" + "*{modulus}/2" * (tensor == "stress") + pace
        return {tensor: held for tensor, held in load.items() if held}

    def _shears(self):
        walled = {
            axis for axis, kind in zip("xyz", self._grid["boundary"], strict=False) if kind != "periodic"
        }
        return [name for name in ("xy", "xz", "yz") if not walled & set(name)]
