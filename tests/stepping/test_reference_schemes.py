"""reference_schemes.csv was computed by a separate, serial implementation of the ten schemes."""

import csv
import itertools
from pathlib import Path

import pytest
from stepping import evolve, reference_job

with Path(__file__).with_name("reference_schemes.csv").open() as table:
    ROWS = list(csv.DictReader(table))
METHODS = ["auto", "multigrid", "transform", "chebyshev", "assembled"]
SLOW = [*itertools.product((3, 4), METHODS), (64, "transform")]


def misses(method):
    found = {}
    for row in ROWS:
        run = evolve(reference_job(row["scheme"], row["variant"], solver_method=method))
        got = [run.energy[-1], run.modified_energy[-1], run.volume[-1], run.phi[0, 0], run.phi[9, 27]]
        expected = map(float, list(row.values())[2:])
        found[row["scheme"], row["variant"]] = max(abs(a - b) for a, b in zip(got, expected, strict=True))
        assert method == "auto" or run.solver_steps == {method: 20}
    return found


@pytest.mark.parametrize(
    ("ranks", "method"),
    [*itertools.product((1, 2), METHODS), *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)],
)
def test_every_row_is_met(on_ranks, ranks, method):
    found = on_ranks(ranks, misses, method, timeout=240 if ranks < 64 else 1800)[0]
    assert len(found) == 25
    assert {row: miss for row, miss in found.items() if not miss < 1e-8} == {}
