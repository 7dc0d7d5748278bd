"""Many ranks: two against one, measured; and 64 to 4,096 by the model of `stand_in.py`, which is checked.

Arguments pick among the parts: two_ranks, counts, model.
"""

import math
import statistics
import sys
import tempfile
import time

from against_release import MULTIGRID, write_case
from measuring import apart, report, seconds_of
from stand_in import TRAFFIC, modelled, real_step, stand_in_step, started

import distpf
from distpf import parallel

SCHEMES = ("AC-L1-SAV", "CH-SAV")
RANKS = (64, 256, 1024, 4096)
WARM_UP, TURNS = 6, 7
# Each with the grid on which one rank's cost a cell is taken. It has 2²⁶ cells, and the same long lines.
MODELLED = {"8192²": ([8192] * 2, [8192] * 2), "1024³": ([1024] * 3, [1024, 1024, 64])}
TARGETS = {64: "≥ 85%", 1024: "≥ 60%"}
# Slabs, blocks that become slabs, and pencils. On 4 ranks the second is cut into slabs too.
COUNTED = ([24, 512], [40, 48], [24, 32, 32])


def one_and_two(path: str) -> tuple[float, ...]:
    """A step's seconds on one rank, on two, and on one while the other core runs a copy of its own.

    The copies share nothing but the machine, so they show what its second core can give at most.
    """
    world, job = parallel.start(), distpf.load_job(path)
    from mpi4py import MPI

    shared, alone = started(job, world), started(job, MPI.COMM_SELF)

    def turn(steps: int) -> tuple[float, ...]:
        two = min(seconds_of(shared.step) for _ in range(steps))
        one = min(seconds_of(alone.step) for _ in range(steps)) if world.rank == 0 else 0.0
        request = world.Ibarrier()
        while not request.Test():
            time.sleep(0.002)
        world.Barrier()
        return one, two, min(seconds_of(lambda: (alone.step(), world.Barrier())) for _ in range(steps))

    turn(WARM_UP)
    return tuple(map(statistics.median, zip(*(turn(3) for _ in range(TURNS)), strict=True)))


def two_ranks() -> None:
    cases = [(scheme, cells, {}) for cells in ([2048] * 2, [256] * 3) for scheme in SCHEMES]
    for scheme, cells, settings in [*cases, (SCHEMES[0], [2048] * 2, MULTIGRID)]:
        with tempfile.TemporaryDirectory() as folder:
            path = write_case(folder, scheme, cells, settings)
            one, two, copies = apart(one_and_two, str(path), ranks=2)
        label = f"2 ranks against 1, {scheme}, {_named(cells)}{', multigrid' if settings else ''}"
        report(label, one / two, "times as fast", "" if settings else "≥ 1.7")
        report("    two separate runs at once", 2 * one / copies, "times the work")
        print(f"      {1e3 * one:.1f} and {1e3 * two:.1f} ms", flush=True)


def counted_steps(ranks: int) -> list[dict[str, float]]:
    """Real ones if this launch has so many ranks, else the stand-in's."""
    is_real = parallel.start().size == ranks
    return [
        real_step(scheme, cells) if is_real else stand_in_step(scheme, cells, ranks)
        for cells in COUNTED
        for scheme in SCHEMES
    ]


def counts() -> None:
    labels = [f"{scheme}, {_named(cells)}" for cells in COUNTED for scheme in SCHEMES]
    for ranks in (4, 16, 64):
        steps = apart(counted_steps, ranks), apart(counted_steps, ranks, ranks=ranks)
        for label, expected, real in zip(labels, *steps, strict=True):
            sent = ", ".join(f"{real[key]} {key}" for key in TRAFFIC)
            print(f"  {label} on {_named(real['process grid'][::-1])} ranks: {sent}", flush=True)
            if any(expected[key] != real[key] for key in TRAFFIC) or real["most bytes"] > 1.1 * real["bytes"]:
                sys.exit(f"the model has {expected}, but the real step {real}")
    report("the model's messages, bytes and allreduces", "exact")


def model() -> None:
    for label, (cells, single) in MODELLED.items():
        for scheme in SCHEMES:
            a_cell = apart(stand_in_step, scheme, single, 1, 3)["seconds"] / math.prod(single)
            print(f"  MODEL of {scheme}, {label}; one rank takes {1e9 * a_cell:.1f} ns a cell")
            print("    ranks     cut  own ms  messages        MB  ms a step  efficiency")
            for ranks in RANKS:
                step = apart(stand_in_step, scheme, cells, ranks, max(8, ranks // 8))
                own, seconds = step["seconds"], modelled(step, ranks)
                # A small block fits a cache that it has to itself here. That earns no credit.
                efficiency = min(a_cell * math.prod(cells) / ranks, own) / seconds
                print(
                    f"{ranks:9}{'×'.join(str(n) for n in step['process grid'] if n > 1):>8}{1e3 * own:8.2f}"
                    f"{step['messages']:10}{step['bytes'] / 1e6:10.2f}{1e3 * seconds:11.2f}{efficiency:12.0%}"
                    f"  {TARGETS.get(ranks, '')}".rstrip(),
                    flush=True,
                )


def _named(cells: list[int]) -> str:
    return " × ".join(map(str, cells))


if __name__ == "__main__":
    for part in (two_ranks, counts, model):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
