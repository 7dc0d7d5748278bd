"""Slow events beside a partner field, a member or a region that is faster, slower or larger.

A sum over the whole box hides such an event. The problems share a few formulas, and differ in the numbers of
[define], since a new number compiles nothing.
"""

from merits import Event

from distpf.job import job_from_dict

AC = {"equation": "allen-cahn"}
AC_L1 = AC | {"constraint": "lagrange"}
AC_L2 = AC_L1 | {"volume_order": 1}
CH = {"equation": "cahn-hilliard"}


def inside(depth, or_depth=None):
    """The built-in well's profile at γ1 = γ2, where a depth is the distance into the upper phase."""
    return f"(0.5 + 0.5*tanh(({depth})/2))" if or_depth is None else inside(f"max({depth}, {or_depth})")


def field(model, start, **keys):
    return {"gamma1": 1.0, **model, "initial": {"kind": "formula", "formula": str(start)}, **keys}


def job(cells, grid, **tables):
    """The cells are of unit size."""
    return job_from_dict({"grid": {"cells": cells, "size": cells, **(grid or {})}, **tables})


SLAB = inside("6 - x")  # alone, it lasts until t = 3,600
TWO_SLABS = inside("5 - x", "x - 28")
DROP = inside("9 - sqrt(x^2 + y^2)")
RESERVOIR = {"x_high": {"chemical_potential": 1.0}}


def pair(right, end, p, c, cells=(48,), watch=("p", 0, 0.5), grid=None, **numbers):
    """The phases of p beside c, which is a solute unless it has a `barrier`, and may be fed or consumed."""
    numbers = {"stiffening": 0.01, "solute": 1, "barrier": 0, "drive": 0, "tilt": 0} | numbers
    potential = (
        "p^2*(1 - p)^2*(1 + stiffening*c) + (drive*c + tilt)*p^2*(3 - 2*p)"
        " + solute*c^2/2 + barrier*c^2*(1 - c)^2"
    )
    tables = {"define": numbers, "model": {"potential": potential}, "fields": {"p": p, "c": c}}
    member, cell, level = watch
    return Event(job(list(cells), grid, **tables, time={"end": end}), cell, right, member, level)


def solute(mobility, start=0, **keys):
    return field(CH, start, gamma1=0.01, mobility=mobility, **keys)


def reactant(source, start, diffusion=0.5, **keys):
    return field(AC, start, gamma1=diffusion / 2, source=source, **keys)


def halves(right, end, model, start, left, beyond, cells=(64,), watch=(0, 0.5), grid=None, walls=None):
    """One field, with one mobility up to x = 30 and another beyond."""
    keys = field(model, start, gamma2=1.0, mobility="(left*(1 - side) + beyond*(1 + side))/2")
    tables = {
        "define": {"left": left, "beyond": beyond, "side": "tanh(2*(x - 30))"},
        "initial": keys.pop("initial"),
        "walls": walls or {},
    }
    cell, level = watch
    return Event(job(list(cells), grid, **tables, model=keys, time={"end": end}), cell, right, level=level)


def grains(right, end, starts, mobilities=(1, 1, 1), cells=(48,), cross=0.75, model=AC, **keys):
    """Three members, of which the first vanishes from the corner."""
    one_each = "({})*max(0, 2 - i) + ({})*(1 - abs(i - 2)) + ({})*max(0, i - 2)"
    mobility = mobilities[0] if len(set(mobilities)) == 1 else one_each.format("first", "second", "third")
    tables = {
        "define": {"cross": cross, **dict(zip(("first", "second", "third"), mobilities, strict=True))},
        "model": {"potential": "sum(eta^4/4 - eta^2/2) + cross*(sum(eta^2)^2 - sum(eta^4))"},
        "fields": {"eta": field(model, one_each.format(*starts), count=3, mobility=mobility, **keys)},
    }
    if keys.get("sum_to_one"):
        tables["model"] = {"potential": "sum(eta^2*(1 - eta)^2) + cross*(eta1*eta2*eta3)^2"}
    return Event(job(list(cells), None, **tables, time={"end": end}), 0, right, "eta1")


def brusselator(right, end, feed, kick, watch):
    """A slab beside a reaction whose steady state starts to oscillate at `feed` = 2."""
    tables = {
        "define": {"rate": 0.03, "feed": feed},
        "model": {"potential": "p^2*(1 - p)^2*(1 + 0.01*u)"},
        "fields": {
            "p": field(AC, inside("5.5 - x")),
            "u": reactant("rate*(1 - (feed + 1)*u + u^2*v)", f"1 + {kick}*exp(-x/40)", wells=[0, 2]),
            "v": reactant("rate*(feed*u - u^2*v)", "feed", wells=[0, 3]),
        },
    }
    member, cell, level = watch
    return Event(job([32], None, **tables, time={"end": end}), cell, right, member, level)


INERT = {"stiffening": 0, "solute": 0}  # only its source and diffusion move c
LOGISTIC = "rate*c*(1 - c)"
UNSETTLED = "0.45*" + inside("x - 44")  # it sinks back into the lower well
PARTED = {"inside": "abs(x - 30) - 1"}
WAVE_BEYOND = "(1 - sign(x - 30))/2*{} + (1 + sign(x - 30))/2*(0.5 + 1e-5*cos(pi*(x - 31)*{}/33))"

COUPLED = {
    # A solute
    "slab beside a solute fed by a flux": pair(
        3586, 1e4, field(AC, SLAB), solute(0.1, walls={"x_high": {"flux": 0.003}})
    ),
    "slab beside a fast solute that a reservoir ramps": pair(
        3816.8, 1e4, field(AC, SLAB), solute(100, walls={"x_high": {"chemical_potential": "t/3000"}})
    ),
    "slab beside a very sluggish solute": pair(
        3755.8, 1e4, field(AC, SLAB), solute(1e-3, "1 + cos(x/2)"), stiffening=1e-4
    ),
    "slab beside a solute a thousand times larger": pair(
        3451.9,
        1e4,
        field(AC, SLAB),
        solute(0.1, wells=[0, 1000], walls={"x_high": {"chemical_potential": 1000.0}}),
        stiffening=1e-5,
    ),
    "slab dissolved by a solute that reaches it": pair(
        2280.8, 1e4, field(AC, inside("10 - x")), solute(0.1, walls=RESERVOIR), drive=0.05
    ),
    "slab that rejects a solute, and is dragged by it": pair(
        9222.8, 1e5, field(AC, SLAB), solute(0.02, f"-0.02*{SLAB}", walls=RESERVOIR), drive=0.02
    ),
    "slab beside heat from a held wall": pair(
        3076.6, 1e4, field(AC, SLAB), field(AC, 0, gamma1=0.1, walls={"x_high": {"value": 1.0}}), solute=0
    ),
    "slab beside a partner that a source raises": pair(
        3803.4, 1e4, field(AC, SLAB), field(AC, 0, mobility=1e-3, source=3e-4), solute=0
    ),
    "ripening slabs beside a solute, AC-L1": pair(
        4365.2, 1e5, field(AC_L1, inside("6 - x", "x - 32")), solute(0.1, walls=RESERVOIR)
    ),
    "ripening slabs beside a solute, AC-L2": pair(
        4374.6, 1e5, field(AC_L2, inside("6 - x", "x - 32")), solute(0.1, walls=RESERVOIR)
    ),
    "layers beside a partner that relaxes slowly, CH": pair(
        56258, 1e6, field(CH, TWO_SLABS), field(AC, 1, mobility=1e-5)
    ),
    "drop beside a sluggish solute in 2D": pair(
        19.148, 1e3, field(AC, DROP), solute(0.01, "1 + cos(x)*cos(y)"), cells=(16, 16), solute=10
    ),
    # A second pair of phases
    "slab beside a sluggish, narrower one in a second field": pair(
        3638.6, 1e4, field(AC, SLAB), field(AC, inside("x - 46"), mobility=1e-3), solute=0, barrier=1
    ),
    "sluggish slab beside layers that merge in a second field": pair(
        69295,
        1e5,
        field(AC, inside("4 - x"), mobility=1e-3),
        field(CH, TWO_SLABS),
        solute=0,
        barrier=1,
    ),
    "faint wave in a second field, beside a moving front": pair(
        373.1,
        1e4,
        field(AC, inside("x - 6"), mobility=0.1),
        field(CH, "0.5 + 1e-5*cos(pi*x/6)", mobility=0.1),
        watch=("c", 0, 0.501),
        stiffening=0,
        solute=0,
        barrier=1,
        tilt=0.002,
    ),
    # Reactions
    "slab beside a slow reaction front": pair(
        3638.3, 1e4, field(AC, SLAB), reactant(LOGISTIC, inside("x - 44"), 0.01), **INERT, rate=0.003
    ),
    "reaction front beside a sluggish slab": pair(
        142.39,
        1e3,
        field(AC, inside("2 - x"), mobility=1e-3),
        reactant(LOGISTIC, "exp(-x^2)"),
        cells=(96,),
        watch=("c", 80, 0.5),
        **INERT,
        rate=0.2,
    ),
    "trace that multiplies beside a slab": pair(
        1146,
        1e4,
        field(AC, SLAB),
        reactant("rate*p*c", 1e-12, 0.05),
        watch=("c", 0, 1e-8),
        **INERT,
        rate=0.01,
    ),
    "trace that a slab consumes": pair(
        260.79,
        1e4,
        field(AC, inside("20 - x")),
        reactant("rate*p*c", "1e-9*exp(-(x/4)^2)"),
        watch=("c", 0, 1e-12),
        **INERT,
        rate=-0.02,
    ),
    "slab beside an oscillating reaction": brusselator(1087.7, 1e4, 2.5, 0.3, ("p", 0, 0.5)),
    "oscillation that grows beside a slab": brusselator(802.02, 1e4, 2.3, 1e-3, ("u", 0, 1.05)),
    # Regions of one field
    "slab beside a region a thousand times slower": halves(3638.3, 1e4, AC, f"{SLAB} + {UNSETTLED}", 1, 1e-3),
    "sluggish slab beside a fast, wide one": halves(63018, 1e5, AC, inside("4 - x", "x - 56.5"), 1e-3, 1),
    "layers beside a sluggish region, CH": halves(
        8867.8, 1e6, CH, inside("4.5 - x", "7 - abs(x - 23)") + f" + 0.2*cos(x/2)*{inside('x - 44')}", 1, 1e-3
    ),
    "ripening slabs beside a sluggish region, AC-L1": halves(
        13609, 1e5, AC_L1, inside("6 - x", "9 - abs(x - 30)") + f" + 0.1*{UNSETTLED}", 1, 1e-3
    ),
    "slab beside a held wall in a sluggish region": halves(
        3638.3, 1e4, AC, SLAB, 1, 1e-3, walls={"x_high": {"value": 1.0}}
    ),
    "film that leaves a wall, beside a sluggish wetting one": halves(
        2294.9,
        1e4,
        AC,
        SLAB,
        1,
        1e-3,
        watch=(2, 0.5),
        walls={"x_low": {"contact_angle": 100.0}, "x_high": {"contact_angle": 10.0}},
    ),
    "slab on a wall that relaxes slowly": halves(
        3964.5, 1e5, AC, SLAB, 1, 1, watch=(2, 0.5), grid={"boundary": "relaxing", "wall_rate": 0.01}
    ),
    "faint wave in one pore, beside layers in another, CH": halves(
        375.04,
        1e4,
        CH,
        WAVE_BEYOND.format(inside("2 - abs(x - 12)"), 5),
        1,
        0.1,
        watch=(31, 0.501),
        grid=PARTED,
    ),
    "drop on a wetting wall beside a sluggish pore, in 2D": halves(
        25.31,
        1e4,
        AC,
        f"{DROP} + 0.45*{inside('x - 33')}",
        1,
        1e-3,
        cells=(40, 12),
        grid={"inside": "(x - 30)^2 + (y - 12)^2 - 64"},
        walls={"y_low": {"contact_angle": 70.0}},
    ),
    # Families
    "grain beside a sluggish member": grains(
        63.018, 1e5, (inside("4 - x"), inside("x - 4"), "0.3*" + inside("x - 30")), (1, 1, 1e-3)
    ),
    "round grain beside a sluggish member, in 2D": grains(
        19.144, 1e4, (DROP, f"1 - {DROP}", "0.3*" + inside("x - 18")), (1, 1, 1e-2), cells=(24, 14)
    ),
    "thin layer beside a wide one, with a unit sum": grains(
        3638.3, 1e5, (SLAB, f"1 - {SLAB} - {inside('x - 43')}", inside("x - 43")), cross=5, sum_to_one=True
    ),
    "layers of three liquids, with a unit sum, CH": grains(
        10414,
        1e6,
        (inside("4 - x", "x - 38"), inside("8 - abs(x - 12)"), inside("9 - abs(x - 29)")),
        cross=5,
        model=CH,
        sum_to_one=True,
    ),
}
