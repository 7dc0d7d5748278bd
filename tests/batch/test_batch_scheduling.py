import random
from dataclasses import replace
from pathlib import Path

import pytest

from distpf.batch.entry import Entry
from distpf.batch.scheduling import choose


def entries(*ranks):
    return [Entry(Path(), "job", "local", n, 0, 0, "", "", 0.0, id=i) for i, n in enumerate(ranks)]


def test_a_small_job_fills_the_gap_that_a_large_one_cannot():
    large, _, small = waiting = entries(4, 3, 1)
    assert choose(waiting, 4, bool) == (large, [])
    assert choose(waiting, 2, bool) == (small, waiting[:2])


def test_a_job_that_is_not_ready_holds_nobody_up():
    first, second = waiting = entries(1, 1)
    assert choose(waiting, 1, lambda entry: entry != first) == (second, [])


@pytest.mark.parametrize("seed", range(5))
def test_no_job_is_passed_by_more_cores_than_it_needs(seed):
    cores, chance = 8, random.Random(seed)
    everything = entries(*chance.choices([1, 2, 3, 8], [12, 3, 2, 1], k=150))
    waiting, running, order = list(everything), [], []
    while waiting:
        if choice := choose(waiting, cores - sum(running), bool):
            waiting = [
                replace(entry, overtaken=entry.overtaken + choice.entry.ranks * (entry in choice.passed))
                for entry in waiting
                if entry != choice.entry
            ]
            running.append(choice.entry.ranks)
            order.append(choice.entry.id)
            assert sum(running) <= cores
        else:
            running.pop(chance.randrange(len(running)))

    assert order != sorted(order)
    for turn, number in enumerate(order):
        passers = [everything[other].ranks for other in order[:turn] if other > number]
        assert sum(passers) <= everything[number].ranks
