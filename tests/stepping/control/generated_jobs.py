"""Whole jobs, drawn from a seed.

A job is drawn with {roles} in its formulas, and can then be written in two ways: with the roles defined under
awkward names, or written out. Formulas come in a few shapes and every job defines the same numbers, in the
same order, so that hundreds of jobs share a few dozen compiled kernels.
"""

import math
import re

import numpy as np
from scipy.optimize import brentq

FIELD_NAMES = ["u", "v", "j", "e", "c", "S", "N", "eta", "math", "gamma", "lambda", "shared", "float", "Q"]
FIELD_NAMES += ["η", "Ψ"]
NAMES = [
    *FIELD_NAMES,
    *("beta", "time", "cell", "size", "start", "member", "first", "one", "other", "locate", "function"),
    *("x0", "x1", "along_x", "number_0", "field_0_0", "sum_0", "stabilizer_0", "a", "b", "a_0", "inset"),
    *("np", "numpy", "inf", "nan", "oo", "zeta", "Lv", "T_m", "O", "re", "im", "range", "self", "Heaviside"),
    *("step", "gamma1", "wells", "mobility", "D", "W", "E0", "e_5", "true_", "Symbol", "len", "print"),
    *("κ", "Ω", "γ1", "Δg", "σ_s", "iff", "not_", "oR2", "rate"),
]

# Each is in terms of those before it.
FORMULAS = {
    "X": "x/{length}",
    "clock": "t/{tick}",
    "u": "({lead} - {origin})/{span}",
    "well": "{u}^2*(1 - {u})^2",
    "h": "{u}^2*(3 - 2*{u})",
    "share": "{solute}/{amount}",
    "beyond": "(1 + tanh({X} - {border}))/2",
}
POTENTIALS = {
    "built-in": None,
    "polynomial": "{well}*exp({skew}*({u} - 0.5))*(1 + {bulge}*({u} - 0.5)^2) + {tilt}*{h} + {offset}",
    "cosine": "if({u} < 0.5 or {u} >= 3, (1 - cos(2*pi*{u}))/32, sin(pi*{u})^2/16)",
    "logarithmic": "{u}*log({u}) + (1 - {u})*log(1 - {u}) + {chi}*{u}*(1 - {u})",
    "ramped": "{well} + {tilt}*{h}*cos({clock}/{period} + {X}/{border})",
    "solution": "{well}*(1 + {stiffening}*{share}^2) + {drive}*{share}*{h} + {solubility}*{share}^2/2",
    "family": "sum({well}) + {cross}*(sum({u}^2)^2 - sum({u}^4)) + {bulge}*(sum({u}) - 1)^2",
    "family in solution": (
        "sum({well}) + {cross}*(sum({u}^2)^2 - sum({u}^4)) + (sum({u}) - 1)^2"
        " + {solubility}*({share} - {drive}*sum(i*{h}))^2/2"
    ),
}
KINDS = [*POTENTIALS, "polynomial", "logarithmic", "solution", "solution", "solution", "family"]
# Seeds from FIRST_COUPLED on draw these. Their second field diffuses, stays, or has no gradient energy.
FIRST_COUPLED = 300
COUPLED = {
    "melt": "{well} + {drive}*{share}*{h}",
    "pinned": "{well} + {drive}*{share}*{h}",
    "alloy": "{well} + {solubility}*({share} - {partition}*{h})^2/2",
    "family in a melt": POTENTIALS["family"] + " + {drive}*{share}*sum(i*{h})/3",
}
COUPLED_KINDS = [*COUPLED, "melt", "melt", "alloy"]
ELASTIC = range(400, 448)  # these seeds are drawn in generated_elastic_jobs.py
CRYSTALS = range(500, 528)  # these seeds are drawn in generated_crystals.py
# A shape, or a volume of a higher order, compiles a potential anew. So only these take them.
VERSATILE = ["built-in", "polynomial", "solution", "family", "melt"]
MODELS = {
    "AC": {"equation": "allen-cahn"},
    "AC-P": {"equation": "allen-cahn", "constraint": "penalty", "eta": "100*{height}/{box}"},
    "AC-L1": {"equation": "allen-cahn", "constraint": "lagrange"},
    "AC-L2": {"equation": "allen-cahn", "constraint": "lagrange", "volume_order": 1},
    "CH": {"equation": "cahn-hilliard"},
}
GRIDS = [[40], [48], [48], [64], [14, 10], [12, 12], [6, 5, 4]]
_AMPLITUDE, _FIXED_STEP = "1e-6*{span}*{u}*sqrt({box}/{tick})", {"step": "{tick}/50"}

# What a user might get wrong. The last few are only doubtful, or wrong only in some jobs.
SLIPS = {
    "a circle": {"define": {"delta": "6*{sigma}/{height}"}},
    "an unknown name": {"define": {"sigma": "{density}*unheard_of"}},
    "a division by zero": {"define": {"height": "{sigma}/({delta} - {delta})"}},
    "a root of a negative number": {"define": {"flow": "sqrt(-{tick})"}},
    "a number that varies": {"define": {"delta": "{length}*(4 + x)"}},
    "a negative number": {"define": {"flow": "-1/{tick}"}},
    "a field in a start": {"lead": {"initial": {"kind": "formula", "formula": "{h}"}}},
    "an undefined start": {"lead": {"initial": {"kind": "formula", "formula": "log({X} - 2)"}}},
    "an undefined source": {"lead": {"source": "log({u} - 2)"}},
    "an undefined mobility": {"lead": {"mobility": "{flow}*sqrt({X} - 2)"}},
    "a mobility that is nowhere positive": {"lead": {"mobility": "-{flow}*(1 + {u}^2)"}},
    "an undefined wall": {"lead": {"walls": {"x_low": {"value": "log({X})"}}}},
    "an angle out of range": {"lead": {"walls": {"x_high": {"contact_angle": "180 + {X}"}}}},
    "an empty shape": {"grid": {"inside": "-1 - {X}"}},
    "an undefined potential": {"define": {"well": "sqrt(-1 - {u}^2)"}},
    "a start far from the wells": {
        "lead": {"initial": {"kind": "formula", "formula": "{origin} + 3*{span}"}}
    },
    "a thin interface": {"define": {"delta": "{length}"}},
    "a flux": {"lead": {"walls": {"x_low": {"flux": 0}}}},
    "a rate in a field that is pushed": {"lead": {"source": "rate({h})"}},
    "no gradient energy": {"lead": {"gamma1": 0}},
    "noise with no step": {"lead": {"noise": {"amplitude": _AMPLITUDE}}},
    "an undefined amplitude": {"lead": {"noise": {"amplitude": "log({u} - 2)"}}, "time": _FIXED_STEP},
    "noise": {"lead": {"noise": {"amplitude": _AMPLITUDE, "seed": 3}}, "time": _FIXED_STEP},
}


class Draft:
    """Lengths are drawn in cells, times in ticks of the lead field's relaxation, and then given units."""

    grids = GRIDS

    def __new__(cls, seed):
        from generated_crystals import CrystalDraft  # these import this module
        from generated_elastic_jobs import ElasticDraft

        return super().__new__(ElasticDraft if seed in ELASTIC else CrystalDraft if seed in CRYSTALS else cls)

    def __init__(self, seed):
        self._draw = np.random.default_rng(seed)
        self.kind = self._pick(KINDS if seed < FIRST_COUPLED else COUPLED_KINDS)
        self._is_family, self._is_bounded = "family" in self.kind, self.kind == "logarithmic"
        self._model = self._pick(["AC", "AC", "AC", "AC-P", "AC-L1", "AC-L2", "CH", "CH", "CH"])
        if self._model == "AC-L2" and self.kind not in VERSATILE:
            self._model = "AC-L1"
        self._cells = self._pick(self.grids)
        self._ticks = self._decades(1, 3.5 if len(self._cells) == 1 else 2.3)
        self._numbers = self._draw_numbers()
        if self.kind in COUPLED:
            self._numbers |= self._draw_couplings()
        self.tick = self._numbers["tick"]
        self.barrier = self._numbers["density"] * self._hump * self._numbers["box"]  # of a box full of it
        self.is_driven = self.kind == "ramped"
        self.has_penalty = self._model == "AC-P"
        self._grid = self._draw_grid()
        self._fields = {"lead": self._draw_lead()}
        if "solution" in self.kind:
            self._fields["solute"] = self._draw_solute()
        elif self.kind in COUPLED:
            draw = {"pinned": self._draw_particles, "alloy": self._draw_alloy}.get(self.kind, self._draw_heat)
            self._fields["solute"] = draw()
        is_plain = "inside" not in self._grid and self._model != "AC-L2"
        if self.kind == "solution" and is_plain and self._chance(0.6):
            self._fields["reactant"] = self._draw_reactant()
        self._method = self._pick(["sav", "sav", "eq"])
        self._names = self._draw_names()

    def defined(self, slip=None):
        """The job's tables, with its definitions, and perhaps one of `SLIPS`. Names are spelt in any case."""
        spelling, changes = np.random.default_rng(0), SLIPS.get(slip, {})

        def name(role):
            spelt = [str, str.upper, str.lower][spelling.integers(3)](self._names[role])
            return "T" if self._names[role] == "T" else spelt

        meanings = self._definitions() | changes.get("define", {})
        definitions = {self._names[role]: meaning for role, meaning in meanings.items()}
        return _filled({"define": definitions, **self._tables(changes)}, name)

    def written_out(self):
        definitions = self._definitions()

        def meaning(role):
            return f"({_filled(definitions[role], meaning)})" if role in definitions else self._names[role]

        return _filled(self._tables({}), meaning)

    def _definitions(self):
        absent = {"share"} if "solute" not in self._fields else set()
        return self._numbers | {role: text for role, text in FORMULAS.items() if role not in absent}

    def _tables(self, changes):
        shape, lead = (POTENTIALS | COUPLED)[self.kind], self._fields["lead"] | changes.get("lead", {})
        model = {"potential": f"{{height}}*({shape})"} if shape else {"gamma2": "{height}/{span}^4"}
        tables = {
            "grid": self._grid | changes.get("grid", {}),
            "time": {"end": f"{self._ticks}*{{tick}}"} | changes.get("time", {}),
            "scheme": {"method": self._method},
        }
        if self._names["lead"] == "phi":
            return tables | {
                "initial": lead.pop("initial"),
                "walls": lead.pop("walls"),
                "model": model | lead,
            }
        fields = {self._names[role]: table for role, table in (self._fields | {"lead": lead}).items()}
        return tables | {"model": model, "fields": fields}

    def _draw_names(self):
        """A kind has only a few sets of them, as distpf differentiates its formulas anew for each."""
        draw = np.random.default_rng([[*KINDS, *COUPLED].index(self.kind), self._pick(range(3))])
        fields = dict(zip(self._fields, draw.permutation(FIELD_NAMES).tolist(), strict=False))
        if len(fields) == 1 and not self._is_family:
            fields["lead"] = "phi"
        taken = {name.lower() + number for name in fields.values() for number in ("", "1", "2", "3")}
        if "melt" in self.kind:
            taken.add("rate")  # it would hide the function
        free = [name for name in draw.permutation(NAMES).tolist() if name.lower() not in taken]
        names = fields | dict(zip(self._definitions(), free, strict=False))
        return names | {"tick": "T"} if draw.random() < 0.7 else names  # it stands beside t

    def _draw_numbers(self):
        chi, uniform = self._uniform(2.3, 5), self._uniform
        low = brentq(lambda u: math.log(u / (1 - u)) + chi * (1 - 2 * u), 1e-9, 0.49)
        depth = chi / 4 - math.log(2) - low * math.log(low) - (1 - low) * (math.log(1 - low) + chi * low)
        self._low, self._hump = (low, depth) if self._is_bounded else (0.0, 1 / 16)
        ranges = [(0, 1)] if self._is_bounded or self._is_family else [(0, 1), (-1, 2), (300, 50)]
        origin, span = self._pick(ranges)
        length, jump = self._decades(-9, 2), 1 - 2 * self._low
        per_area = "*{length}^2" if self._model == "CH" else ""
        return {
            "length": length,
            "density": self._decades(-4, 9),
            "tick": self._decades(-6, 6),
            "box": math.prod(self._cells) * length ** len(self._cells),
            "origin": origin,
            "span": span,
            "amount": self._pick([1, 1, 1e-3, 1e3]),
            "delta": f"{uniform(3, 5)}*{{length}}",
            "sigma": "{density}*{delta}/6",
            "height": "6*{sigma}/{delta}",
            "kappa": f"{12 * self._hump / jump**2:.4g}*{{sigma}}*{{delta}}/{{span}}^2",
            "flow": f"{jump**2 / (16 * self._hump):.4g}*{{span}}^2/({{height}}*{{tick}}){per_area}",
            "chi": chi,
            "skew": self._pick([0, uniform(-3, 3)]),
            "bulge": self._pick([0, uniform(0, 1 if self._is_family else 20)]),
            "tilt": self._pick([0, uniform(-0.03, 0.03), uniform(-1e-3, 1e-3)]),
            "offset": self._pick([0, -3, 50]),
            "stiffening": self._decades(-3, -0.5),
            "drive": self._pick([0, 1, 1]) * self._decades(-3, -0.7),
            "solubility": self._decades(-1, 1),
            "cross": uniform(0.2, 1),
            "steepness": self._pick([0, uniform(-3, 3)]),
            "contrast": self._pick([0, -math.log(1000), -math.log(1000)]),
            "border": uniform(0.45, 0.7) * self._cells[0],
            "period": self._ticks * self._decades(-1.2, 0),
            "onset": self._ticks * self._pick([-1, self._decades(-2, -0.2)]),
            "gain": f"{uniform(-0.5, 0.5) / self._ticks:.4g}/{{tick}}",
            "exchange": f"{self._decades(-1, 2) / self._ticks:.4g}/{{tick}}",
            "growth": f"{uniform(-6, 6) / self._ticks:.4g}/{{tick}}",
        }

    def _draw_couplings(self):
        return {
            "drive": self._decades(-2, -0.7),
            "latent": self._decades(-1, 1),
            "partition": self._uniform(0.2, 1),
            "conduction": f"{self._decades(-2, 2)}*{{length}}^2/{{tick}}",
        }

    def _draw_grid(self):
        cells = self._cells
        kinds = self._pick([["no-flux"]] * 4 + [["no-flux", "periodic"]] * 2 + [["relaxing", "no-flux"]])
        grid = {
            "cells": cells,
            "size": [f"{n}*{{length}}" for n in cells],
            "boundary": [self._pick(kinds) for _ in cells],
        }
        if "relaxing" in grid["boundary"]:
            grid["wall_rate"] = f"{self._decades(-3, 1)}*{{span}}^2/({{density}}*{{tick}}*{{length}})"
        elif self.kind in VERSATILE and self._model != "AC-L2" and self._chance(0.35):
            # A wall that parts the line, or a grain in the way.
            across = " + (y/{length} - 7)^2 - 9" if len(cells) > 1 else ""
            grid["inside"] = "({X} - {border})^2 - 1" + across
        return grid

    def _draw_lead(self):
        lead = MODELS[self._model] | {"gamma1": "{kappa}/2", "wells": [self._at(0), self._at(1)], "walls": {}}
        if self.kind in ("cosine", "logarithmic") and self._numbers["span"] == 1 and self._chance(0.3):
            del lead["wells"]
        varying = "{flow}*exp({steepness}*({u} - 0.5) + {contrast}*{beyond})"
        if self._is_family:
            lead |= {
                "count": self._pick([2, 3, 3]),
                "sum_to_one": self._model != "AC-L2" and self._chance(0.4),
            }
            varying = "{flow}*exp({contrast}*if(i <= 2, 0, i - 2) + {steepness}*{u}/3)"
        elif self._is_bounded:
            varying = "if(0 < {u} < 1, 4*{flow}*{u}*(1 - {u}), 0)"
        lead["initial"] = self._draw_members(lead) if self._is_family else self._draw_pattern()
        lead["mobility"] = "{flow}"
        if lead.get("sum_to_one"):
            return lead
        if self._chance(0.4):
            lead["mobility"] = varying
        if self._chance(0.2):
            self.is_driven = True
            pace = "if({clock} > {onset} and not {X} < 0, 2*cos({clock}/{period}), 0)"
            lead["source"] = "{gain}*{span}*{u}*(1 - {u})*" + pace
        if self._chance(0.5):
            lead["walls"] = self._draw_walls(self._lead_walls())
        return lead

    def _lead_walls(self):
        walls = [{"value": self._at(self._uniform(0.05, 0.95))}]
        if self.kind in ("built-in", "cosine", "logarithmic") or (
            self.kind == "polynomial" and self._numbers["bulge"] < 6  # or there is a third phase
        ):
            walls += [{"contact_angle": self._uniform(30, 150)}] * 2
        if self._model == "CH":
            walls.append({"chemical_potential": f"{self._uniform(-0.03, 0.03)}*{{height}}/{{span}}"})
            if not self._is_bounded:
                walls.append({"flux": self._flux("{span}", 0.1)})
        return walls

    def _draw_pattern(self):
        uniform, mean = self._uniform, self._uniform(0.3, 0.7)
        r = "abs({X} - 1)" if len(self._cells) == 1 else "sqrt(({X} - 1)^2 + (y/{length})^2)"
        radius = uniform(4, 8) if self._cells[0] > 6 else 4
        kind = self._pick(["noise", "wave", "drop", "drop", "two drops", "drops", *self._sharp("sharp drop")])
        if kind == "noise":
            amplitude = f"{self._decades(-3, -0.7)}*({self._at(1)} - ({self._at(0)}))"
            return {
                "kind": "random",
                "mean": self._at(mean),
                "amplitude": amplitude,
                "seed": self._pick(range(99)),
            }
        if kind == "drops":
            return {
                "kind": "drops",
                "centers": [[f"0.3*{size}" for size in self._grid["size"]]],
                "radius": f"{0.7 * radius}*{{length}}",
                "width": "{delta}/2",
            }
        far = f"{{X}} - {self._cells[0] - uniform(0.15, 0.3) * self._cells[0]:.4g}"
        share = {
            "wave": f"{mean} + {self._decades(-3, -0.7)}*cos({uniform(0.1, 0.5)}*{r})",
            "drop": f"0.5 + 0.5*tanh(({radius} - {r})/{uniform(1, 5)})",
            "two drops": f"0.5 + 0.5*tanh(max({radius} - {r}, {far})/2)",
            "sharp drop": f"0.5 + 0.5*sign({radius} - {r})",
        }[kind]
        return _formula(self._at(share))

    def _draw_members(self, family):
        count, kind = family["count"], self._pick(["noise", "layers", "layers", *self._sharp("grains")])
        if kind == "noise":
            return {"kind": "random", "mean": 1 / count, "amplitude": 0.2, "seed": self._pick(range(99))}
        if kind == "grains":
            return {"kind": "grains", "count": count, "seed": self._pick(range(99))}
        first, more = self._uniform(0.08, 0.2) * self._cells[0], self._uniform(0.3, 0.5) * self._cells[0]
        across = "{X}" if len(self._cells) == 1 else "sqrt({X}^2 + (y/{length})^2)"
        # Member i lies between two borders, of which the first and the last are far outside.
        border = f"({first:.4g} + {more:.4g}*(K - 1) + 999*(max(K - {count - 1}, 0) + min(K - 1, 0)))"
        edge = f"tanh(({border} - {across})/2)/2"
        return _formula(f"{edge.replace('K', 'i')} - {edge.replace('K', '(i - 1)')}")

    def _draw_solute(self):
        model = self._pick(["CH", "CH", "AC"])
        per_area = "*{length}^2" if model == "CH" else ""
        pace = self._decades(-3, 2 if model == "CH" else 0)
        walls = [{"value": "{amount}"}, {"value": "{amount}*sin({clock}/{period})"}]
        if model == "CH":
            walls = [
                {"chemical_potential": "{solubility}*{height}/{amount}"},
                {"flux": self._flux("{amount}", 1)},
            ]
        wave = f"{self._uniform(0, 1)}*cos({self._uniform(0.1, 1)}*{{X}})"
        solute = MODELS[model] | {
            "gamma1": f"{self._decades(-4 if model == 'CH' else -1, 0)}*{{height}}*({{length}}/{{amount}})^2",
            "wells": [0, "{amount}"],
            "mobility": f"{pace}*{{amount}}^2/({{height}}*{{tick}}){per_area}",
            "initial": _formula(f"{{amount}}*({self._pick([0, 0.5])} + {self._pick([0, wave, wave])})"),
            "walls": self._draw_walls(walls) if self._chance(0.7) else {},
        }
        if not self._is_family and self._chance(0.25):
            self.is_driven = True
            solute["source"] = "{exchange}*{amount}*({h} - {share})"
        return solute

    def _draw_alloy(self):
        """As in Kim-Kim-Suzuki. A held value would act through the gradient energy."""
        solute = self._draw_solute() | {"gamma1": 0}
        return solute | {
            "walls": {side: keys for side, keys in solute["walls"].items() if "value" not in keys}
        }

    def _draw_heat(self):
        """It changes the potential without being pushed by it, which feeds energy in."""
        self.is_driven = True
        walls = [{"value": "{amount}"}, {"value": "{amount}*sin({clock}/{period})"}]
        latent = "{latent}*{amount}*rate({h})"
        sources = [latent, latent, latent + "*(1 + {beyond}) + {exchange}*{amount}*({h} - {share})"]
        varying = "{conduction}*exp({steepness}*{share}/3 + {contrast}*{beyond})"
        heat = {
            "equation": "diffusion",
            "diffusivity": self._pick(["{conduction}", varying]),
            "source": "{latent}*{amount}*rate(sum(i*{h}))/3" if self._is_family else self._pick(sources),
            "initial": self._draw_wave(),
            "walls": self._draw_walls([*walls, {"flux": self._flux("{amount}", 1)}]),
        }
        if self._chance(0.15):
            del heat["source"]
        return heat

    def _draw_particles(self):
        still = MODELS[self._pick(["AC", "CH"])] | {
            "gamma1": "{height}*({length}/{amount})^2",
            "wells": [0, "{amount}"],
            "mobility": 0,
        }
        return self._pick([{"equation": "fixed"}, still]) | {"initial": self._draw_wave()}

    def _draw_wave(self):
        mean, height = self._pick([0, -0.5, 0.5]), self._pick([0, 1, 1]) * self._uniform(0, 1)
        return _formula(f"{{amount}}*({mean} + {height}*cos({self._uniform(0.1, 1)}*{{X}}))")

    def _draw_reactant(self):
        """It multiplies or decays in one phase, and may be a trace whose wells do not say so."""
        self.is_driven, size = True, self._pick([1, 1e-4, 1e-9])
        reactant = MODELS["AC"] | {
            "gamma1": f"{self._decades(-3, 0)}*{{length}}^2/{{tick}}",
            "source": "{growth}*{reactant}*({h} + {share}/5)",
            "initial": _formula(f"{size}*exp(-(({{X}} - {self._uniform(0, 10)})/3)^2)"),
        }
        return reactant | self._pick([{}, {"wells": [0, size]}])

    def _draw_walls(self, choices):
        axes = [axis for axis, kind in zip("xyz", self._grid["boundary"], strict=False) if kind == "no-flux"]
        sides = [f"{axis}_{end}" for axis in axes for end in ("low", "high")]
        walls = {side: self._pick(choices) for side in sides if self._chance(1.2 / len(sides))}
        for keys in walls.values():
            self.is_driven |= bool(keys.keys() & {"flux", "chemical_potential"}) or "{clock}" in str(keys)
        return walls

    def _sharp(self, start):
        """AC-L2 acts only in interfaces, so its multiplier is undefined without one."""
        return [] if self._model == "AC-L2" else [start]

    def _flux(self, unit, share):
        """One that brings in at most this share of a full box."""
        pace = self._uniform(0.1, 1) * share * min(self._cells) / self._ticks
        return f"{pace:.4g}*{unit}*{{length}}/{{tick}}" + self._pick(["", "*cos({clock}/{period})"])

    def _at(self, share):
        """The lead field, at a share of the way from one phase to the other."""
        return f"{{origin}} + {{span}}*({self._low:.8g} + {1 - 2 * self._low:.8g}*({share}))"

    def _pick(self, choices):
        return choices[self._draw.integers(len(choices))]

    def _chance(self, probability):
        return bool(self._draw.random() < probability)

    def _uniform(self, low, high):
        return float(f"{self._draw.uniform(low, high):.4g}")

    def _decades(self, low, high):
        return float(f"{10 ** self._draw.uniform(low, high):.4g}")


def _formula(text):
    return {"kind": "formula", "formula": text}


def _filled(value, text_of):
    """A copy of tables or of a value, with a text for each {role}."""
    if isinstance(value, dict):
        return {key: _filled(each, text_of) for key, each in value.items()}
    if isinstance(value, list):
        return [_filled(each, text_of) for each in value]
    return re.sub(r"\{(\w+)\}", lambda found: text_of(found[1]), value) if isinstance(value, str) else value
