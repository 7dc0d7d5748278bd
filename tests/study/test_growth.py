import numpy as np
import pytest

from distpf.study.growth import NoFit, fit_growth
from distpf.study.windows import scaling_window, separation_time

TIMES = 10 ** (np.arange(-10, 41) / 10)
LENGTH = "interface_length_scale"


def coarsening(times=TIMES, exponent=0.5, offset=15.0, limit=np.inf, noise=0.0):
    """Measures of a run whose phases separate at t = 8, and whose length stalls at `limit`."""
    length = np.minimum(3 * (times + offset) ** exponent * np.exp(noise), limit)
    return {
        "time": times,
        "variance": np.where(times < 8, 1e-3, 0.2),
        LENGTH: length,
        "correlation_length": length / 3,
    }


@pytest.mark.parametrize(("exponent", "offset"), [(0.5, 15.0), (1 / 3, 200.0), (0.25, -12.0), (1.0, 0.0)])
def test_the_fit_allows_for_the_initial_length(exponent, offset):
    times = TIMES[TIMES > 15]
    law = fit_growth([coarsening(times, exponent, offset)], LENGTH, (20, 2000))
    assert (law.exponent, law.amplitude, law.offset) == pytest.approx((exponent, 3, offset), abs=1e-3)
    assert law.interval is None
    assert 20 <= law.window[0] < law.window[1] <= 2000


def test_the_window_leaves_out_the_transient_and_saturation():
    seeds = [coarsening(limit=250)]
    start, end = scaling_window(seeds, box=1000)
    assert start > 30
    assert 3 * (end + 15) ** 0.5 < 250
    assert fit_growth(seeds, LENGTH, (start, end)).exponent == pytest.approx(0.5, abs=1e-6)
    assert fit_growth(seeds, LENGTH, (start, 1e4)).exponent < 0.495


@pytest.mark.parametrize(
    ("measures", "box", "advice"),
    [
        (coarsening(), 150, "larger box"),
        (coarsening(), 10, "larger box"),
        (coarsening(TIMES[TIMES < 100]), 1000, "run for longer"),
        (coarsening(limit=16), 1000, "have not grown"),
        (coarsening(TIMES[:3]), 1000, "there are 3"),
        (coarsening(np.zeros(1)), 1000, "there are 0"),
    ],
)
def test_it_says_why_there_is_no_window(measures, box, advice):
    with pytest.raises(NoFit, match=f"no scaling window.*{advice}"):
        scaling_window([measures], box)


def test_strong_initial_noise_is_not_taken_for_separated_phases():
    fading = 0.15 / (1 + TIMES / TIMES[1])
    smoothing = coarsening() | {"variance": fading}
    with pytest.raises(NoFit, match="has only faded"):
        scaling_window([smoothing], box=1000)

    quiet = coarsening()
    noisy = quiet | {"variance": np.maximum(quiet["variance"], fading)}
    wild = quiet | {"variance": np.maximum(quiet["variance"], 30 * fading**2)}  # far above the phases'
    for start in (noisy, wild):
        assert scaling_window([start], box=1000) == scaling_window([quiet], box=1000)


def test_a_drop_is_separated_from_the_start_even_as_it_shrinks():
    radius = np.sqrt(np.maximum(400 - TIMES, 1e-6 * TIMES))
    drop = {"time": TIMES, "variance": radius**2 / 4000, "correlation_length": radius}
    assert separation_time([drop]) == TIMES[0]
    assert separation_time([coarsening()]) == 10


def test_grains_that_lose_a_little_variance_are_separated_from_the_start():
    assert separation_time([coarsening() | {"variance": 0.8 - 0.01 * np.log(TIMES)}]) == TIMES[0]


def test_drops_that_melt_and_form_again_are_separated_only_then():
    variance = np.where(TIMES < 8, 0.06 - TIMES / 200, 0.1)
    assert separation_time([coarsening(offset=500) | {"variance": variance}]) == 10


def test_what_is_no_power_law_gets_no_exponent():
    exponential = {"time": TIMES, LENGTH: np.exp(TIMES / 1000)}
    with pytest.raises(NoFit, match="power law"):
        fit_growth([exponential], LENGTH, (10, 5000))
    vanishing = {"time": TIMES, LENGTH: np.where(TIMES < 1000, TIMES, np.nan)}
    with pytest.raises(NoFit, match="undefined"):
        fit_growth([vanishing], LENGTH, (10, 5000))


@pytest.mark.parametrize(
    ("measures", "doubt"),
    [
        (coarsening(exponent=0.03), "changes by only 15%"),
        ({"time": TIMES, LENGTH: np.minimum(TIMES, 60) ** 0.5}, "levels off"),
        (coarsening(offset=1500), "the transient decides"),
    ],
)
def test_a_fit_that_cannot_be_trusted_says_why(measures, doubt):
    assert doubt in " ".join(fit_growth([measures], LENGTH, (19, 4000)).doubts)
    assert fit_growth([coarsening()], LENGTH, (19, 4000)).doubts == ()


def coverage(seed_count, exponent, studies):
    """How often the interval holds the exponent, with errors that wander and grow as in real runs."""
    random = np.random.default_rng(seed_count)

    def seed():
        times = TIMES * random.uniform(1, 1.03, len(TIMES))
        wander = np.cumsum(random.normal(0, 0.02, len(TIMES)) * (times / 1000) ** 0.3)
        return coarsening(times, exponent, noise=wander)

    laws = [fit_growth([seed() for _ in range(seed_count)], LENGTH, (20, 1000)) for _ in range(studies)]
    return np.mean([law.interval[0] <= exponent <= law.interval[1] for law in laws])


@pytest.mark.parametrize(("seed_count", "exponent"), [(2, 0.5), (5, 1 / 3)])
def test_intervals_cover_the_exponent_at_their_stated_rate(seed_count, exponent):
    assert coverage(seed_count, exponent, studies=500) == pytest.approx(0.95, abs=0.03)  # three sigma
