import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from run_helpers import run, small_job

import distpf
from distpf.simulation.loop import Leg
from distpf.simulation.schedule import SAME_MOMENT, Schedule

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
decimals = st.builds(lambda digits, power: f"{digits}e{power}", st.integers(1, 999), st.integers(-15, 9))
scales = decimals.map(float)
schedules = st.one_of(
    st.builds(Schedule.every, scales),
    st.builds(Schedule.per_decade, st.integers(1, 50), scales),
    st.builds(Schedule.at, st.lists(scales, max_size=20)),
)


def marks(schedule, count):
    found = [0.0]
    for _ in range(count):
        found.append(schedule.after(found[-1]))
    return found[1:]


@seeded
@given(decimals)
def test_marks_are_the_decimal_multiples_that_the_user_meant(interval):
    assert marks(Schedule.every(float(interval)), 50) == [float(k * Fraction(interval)) for k in range(1, 51)]


@seeded
@given(st.integers(1, 30), decimals)
def test_logarithmic_marks_are_evenly_spaced_and_meet_each_decade(count, first):
    found = marks(Schedule.per_decade(count, float(first)), 3 * count + 1)
    assert found[::count] == [float(Fraction(first) * 10**decade) for decade in range(4)]
    np.testing.assert_allclose(np.diff(np.log10(found)), 1 / count, rtol=1e-11)


@seeded
@given(st.lists(scales, max_size=20))
def test_listed_marks_come_once_each_in_order(times):
    assert marks(Schedule.at([0, *times]), len(set(times)) + 1) == [*sorted(set(times)), math.inf]


@seeded
@given(schedules, scales)
def test_the_next_mark_is_never_a_sliver_away(schedule, value):
    assert schedule.after(value) > value * (1 + SAME_MOMENT / 2)


@seeded
@given(schedules, st.integers(0, 8), st.floats(0, 0.999))
def test_resuming_between_two_marks_finds_the_second(schedule, index, fraction):
    before, after = [0.0, *marks(schedule, 9)][index : index + 2]
    if math.isfinite(after):
        assert schedule.after(before + fraction * (after - before)) == after
        assert schedule.after(after * (1 - 1e-15)) > after  # round-off does not repeat a mark


@seeded
@given(scales, st.floats(1e-3, 10), st.floats(1e-2, 300))
def test_a_leg_lands_exactly_in_the_fewest_equal_steps(start, stretch, steps):
    target = start * (1 + stretch)
    wanted = (target - start) / steps
    leg = Leg.plan(start, target, wanted)
    times = [start, *(leg.advance() for _ in range(leg.count))]
    assert times[-1] == target
    assert leg.dt <= wanted * (1 + 2 * SAME_MOMENT)
    assert (leg.count - 1) * wanted < target - start
    np.testing.assert_allclose(np.diff(times), leg.dt, rtol=0, atol=8 * math.ulp(target))


@seeded
@given(decimals, st.integers(1, 1000), st.integers(0, 100_000))
def test_a_step_that_divides_the_interval_is_kept_exactly(step, steps, interval_number):
    start, target = (float(Fraction(step) * steps * k) for k in (interval_number, interval_number + 1))
    leg = Leg.plan(start, target, float(step))
    assert (leg.count, leg.dt) == (steps, float(step))


def test_a_thousand_outputs_have_no_drift_and_no_sliver_steps(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path, {"time.end": 100, "time.step": 0.05, "output.every": 0.1}))
    result = distpf.open_run(tmp_path)
    assert [snapshot.time for snapshot in result.snapshots] == [k / 10 for k in range(1001)]
    assert result.series["dt"][1:].tolist() == [0.05] * 2000
    assert (tmp_path / "run.xdmf").read_text().count("<Time ") == 1001


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ({"output.times": [0, 0.03, 0.1, 7]}, [0, 0.03, 0.1]),
        ({"output.per_decade": 1, "output.first": 3e-4}, [0, 3e-4, 3e-3, 3e-2, 0.1]),
        ({"output.every": 0.03333333333333}, [0, 0.03333333333333, 0.06666666666666, 0.1]),
        ({"output.every": None}, [0, 0.1]),
    ],
)
@pytest.mark.parametrize("step", [0.007, "auto"])
def test_the_start_the_end_and_each_asked_time_are_written_once(on_ranks, tmp_path, output, expected, step):
    run(on_ranks, small_job(tmp_path, output, {"time.step": step}))
    result = distpf.open_run(tmp_path)
    assert [snapshot.time for snapshot in result.snapshots] == expected
    assert result.series["time"][[snapshot.step for snapshot in result.snapshots]].tolist() == expected
    assert result.series["dt"][1:].min() > 1e-7
