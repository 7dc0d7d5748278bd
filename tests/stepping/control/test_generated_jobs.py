"""Jobs that nobody wrote by hand. `-m slow -rP` shows the worst error, and how many were excused."""

import pytest
import trials
from generated_jobs import CRYSTALS, ELASTIC, SLIPS

FEW, MANY = [3, 8, 306], [*range(360), *CRYSTALS]
COMPILED = [FEW[0], *(pytest.param(seed, marks=pytest.mark.slow) for seed in MANY[50::50])]
SEEDS = [seed if seed in FEW else pytest.param(seed, marks=pytest.mark.slow) for seed in MANY]
SEEDS += [pytest.param(seed, marks=pytest.mark.slow) for seed in ELASTIC]


@pytest.mark.parametrize("seed", SEEDS)
def test_writing_the_definitions_out_changes_no_formula(on_ranks, seed):
    on_ranks(1, trials.definitions_mean_their_text, seed)


@pytest.mark.parametrize("seed", COMPILED)
def test_writing_the_definitions_out_changes_no_run(on_ranks, seed):
    on_ranks(1, trials.definitions_run_as_their_text, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_check_and_run_agree(on_ranks, seed):
    on_ranks(1, trials.check_and_run_agree, seed, None)
    on_ranks(1, trials.check_and_run_agree, seed, list(SLIPS)[seed % len(SLIPS)])


@pytest.mark.parametrize("slip", SLIPS)
def test_check_and_run_agree_on_each_slip(on_ranks, slip):
    on_ranks(1, trials.check_and_run_agree, FEW[0], slip)


@pytest.mark.parametrize("slip", ["noise", "noise with no step", "an undefined amplitude"])
def test_check_and_run_agree_on_a_fields_own_noise(on_ranks, slip):
    verdict = on_ranks(1, trials.check_and_run_agree, FEW[-1], slip)[0]
    assert verdict == ("valid" if slip == "noise" else "refused")


@pytest.mark.parametrize("seeds", [FEW, pytest.param(MANY, marks=pytest.mark.slow)], ids=["few", "many"])
def test_the_defaults_match_the_reference(on_ranks, seeds):
    outcomes = {seed: on_ranks(1, trials.against_the_reference, seed)[0] for seed in seeds}
    worst = max(seeds, key=lambda seed: outcomes[seed].worst)
    excused = [seed for seed in seeds if outcomes[seed].excused]
    print(f"{len(seeds)} jobs: the worst error is {outcomes[worst].worst:.2%}, of seed {worst}")
    print(f"{len(excused)} were excused by a warning: {excused}")
    assert not {seed: one.errors for seed, one in outcomes.items() if not one.worst < trials.ALLOWED}
    assert len(excused) <= len(seeds) // 100


@pytest.mark.slow
def test_the_defaults_match_the_reference_with_elasticity(on_ranks):
    test_the_defaults_match_the_reference(on_ranks, [seed for seed in ELASTIC if seed != 424])


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="2.5% off, and 2.2% without its elasticity")
def test_the_defaults_follow_waves_that_spread_from_a_sharp_edge(on_ranks):
    test_the_defaults_match_the_reference(on_ranks, [424])
