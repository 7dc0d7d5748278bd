"""Generated jobs whose lead field has an anisotropy, or a mobility in the normal, or both."""

from generated_jobs import CRYSTALS, Draft

# Each has the strength at which it stops being convex, or a little less, in any dimension.
SHAPES = [
    ("1 + {strength}*(4*(nx^4 + ny^4 + nz^4) - 3)", 0.06),
    ("1 + {strength}*(nx^2 + ny^2)^3*cos(6*(atan2(ny, nx) - {turn}))", 0.027),
    ("sqrt(1 + {strength}*(nx*cos({turn}) + NY*sin({turn}) + nz)^2)", 2.0),
    ("1.5 + {strength}*(nx + ny/2 - nz)^3", 0.15),  # it tells a surface from the one that faces it
]
OF_A_FAMILY = ("1 + {strength}*(1 - nz^2)^2*cos(4*atan2(ny, nx) - i*{turn})", 0.06)


class CrystalDraft(Draft):
    """One of the first 360 seeds' kinds, without what an anisotropy refuses."""

    grids = ([40], [14, 10], [14, 10], [12, 12], [12, 12], [6, 5, 4])

    def __init__(self, seed):
        self._shape, self._limit = SHAPES[seed % len(SHAPES)]
        super().__init__(12 * (seed - CRYSTALS.start))

    def _draw_numbers(self):
        if self._is_family:
            self._shape, self._limit = OF_A_FAMILY
        own = {"strength": self._limit * self._uniform(0.2, 1), "turn": self._pick([0, self._uniform(0, 3)])}
        return super()._draw_numbers() | own

    def _definitions(self):
        return super()._definitions() | {"facets": self._shape}

    def _draw_grid(self):
        grid = super()._draw_grid()
        boundary = [kind.replace("relaxing", "no-flux") for kind in grid["boundary"]]
        return {"cells": grid["cells"], "size": grid["size"], "boundary": boundary}

    def _draw_lead(self):
        lead = super()._draw_lead()
        uses = self._pick(
            ["energy"] if lead.get("sum_to_one") else ["energy", "energy", "both", "both", "mobility"]
        )
        if uses != "energy":
            lead["mobility"] = f"({lead['mobility']})/{{facets}}^2"
        if uses != "mobility":
            walls = {
                s: keys for s, keys in lead["walls"].items() if keys.keys() & {"flux", "chemical_potential"}
            }
            lead |= {"anisotropy": "{facets}", "walls": walls}
        return lead
