"""`distpf check`'s estimate of a rank's memory, against the measured peak. Exits 1 if any is 20% off.

Words on the command line choose the cases that have them all, as in: memory.py multigrid 3D
"""

import itertools
import resource
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from measuring import apart, coarsening_job, report

import distpf
from distpf import parallel
from distpf.grid.layout import choose_process_grid, zyx
from distpf.stepping.memory import rank_bytes

TOLERANCE = 0.2
_LARGE, _MEDIUM = {2: 2880, 3: 200}, {2: 1536, 3: 128}
_EDGES = {"auto": _LARGE, "transform": _LARGE, "chebyshev": _LARGE, "multigrid": _MEDIUM}
_EDGES["assembled"] = {2: 512, 3: 56}
_VARYING = {"model_mobility": "0.1 + 4*phi*(1 - phi)"}
_POROUS = {"grid_inside": "0.2 + sin(x/3)*cos(y/4)"}
_VARIANTS: list[tuple[str, str, str, dict[str, Any]]] = [
    ("auto", "AC-L2-SAV", "small steps", {"time_step": 1e-4}),
    ("auto", "AC-L2-SAV", "automatic steps", {"time_step": "auto", "time_end": 0.3}),
    ("auto", "CH-SAV", "measures", {"analysis_every": 1}),
    ("auto", "AC-L1-SAV", "varying mobility", _VARYING),
    ("auto", "CH-SAV", "varying mobility", _VARYING),
    ("transform", "AC-L1-SAV", "varying mobility", _VARYING),
    ("transform", "CH-SAV", "varying mobility", _VARYING),
    ("multigrid", "CH-SAV", "small steps", {"time_step": 1e-4}),
    ("multigrid", "CH-SAV", "large steps", {"time_step": 100}),
    ("multigrid", "CH-SAV", "vanishing mobility", {"model_mobility": "4*phi*(1 - phi)"}),
    ("multigrid", "AC-L1-SAV", "shape", _POROUS),
    ("multigrid", "CH-SAV", "shape", _POROUS),
    ("assembled", "CH-EQ", "small steps", {"time_step": 1e-4}),
    ("assembled", "CH-EQ", "large steps", {"time_step": 30}),
]


def peak_and_estimate(scheme: str, cells: list[int], settings: dict[str, Any]) -> tuple[int, int]:
    """Of the hungriest rank's whole process, with snapshots, a checkpoint and an audit."""
    world = parallel.start()
    with tempfile.TemporaryDirectory() as folder:
        job = coarsening_job(scheme, cells, output_directory=world.bcast(folder), **settings)
        distpf.run(job, quiet=True)
        peak = world.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, max)
    return peak, rank_bytes(job, choose_process_grid(zyx(cells, 1), world.size))


def cases() -> Iterator[tuple[str, str, list[int], dict[str, Any], int]]:
    schemes = ("AC-L1-SAV", "AC-L2-EQ", "CH-SAV", "CH-EQ")
    plain: list[Any] = [
        (method, scheme, "", {}) for method in _EDGES if method != "auto" for scheme in schemes
    ]
    for (method, scheme, remark, changes), ndim, ranks in itertools.product(
        plain + _VARIANTS, (2, 3), (1, 2)
    ):
        step = changes.get("time_step", 1e-3 if method == "chebyshev" else 1)
        settings = {"solver_method": method, "time_step": step, "time_end": 21 * step} | changes
        edge = (_MEDIUM if "model_mobility" in changes else _EDGES[method])[ndim]
        yield f"{method} {scheme} {ndim}D n={ranks} {remark}", scheme, [edge] * ndim, settings, ranks


def main() -> None:
    misses = 0
    for label, scheme, cells, settings, ranks in cases():
        if set(sys.argv[1:]) <= set(label.split()):
            peak, estimate = apart(peak_and_estimate, scheme, cells, settings, ranks=ranks)
            if estimate < (1 - TOLERANCE / 2) * peak:  # perhaps it compiled, which takes memory once
                peak, estimate = apart(peak_and_estimate, scheme, cells, settings, ranks=ranks)
            report(
                label, f"{estimate / peak - 1:+.0%}", f"of {peak / 1e6:,.0f} MB", f"within {TOLERANCE:.0%}"
            )
            misses += abs(estimate / peak - 1) > TOLERANCE
    sys.exit(f"{misses} estimates are off" if misses else 0)


if __name__ == "__main__":
    main()
