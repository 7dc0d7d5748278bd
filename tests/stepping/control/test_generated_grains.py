"""Generated polycrystals against the reference, in which each grain is a dense member."""

import generated_grains
import pytest
from trials import ALLOWED

FEW = [602]


@pytest.mark.parametrize(
    "seed",
    [seed if seed in FEW else pytest.param(seed, marks=pytest.mark.slow) for seed in generated_grains.SEEDS],
)
def test_the_defaults_match_the_reference(on_ranks, tmp_path, seed):
    on_ranks(1, generated_grains.check_and_run_agree, seed, tmp_path)
    (errors,) = on_ranks(1, generated_grains.against_the_reference, seed, tmp_path)
    print(f"the worst error is {max(errors.values()):.2%}")
    assert max(errors.values()) < ALLOWED, errors
