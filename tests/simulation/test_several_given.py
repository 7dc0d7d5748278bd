"""Several fields and shapes from Python: their blocks, their starts, and updates."""

import numpy as np
import pytest
from coupled_jobs import DRIVEN, INSIDE, MEMBERS, SHAPE, X, coupled_job

import distpf
from distpf.simulation.sampling import sample

ETA = np.array([0.1 * np.cos(i * X) for i in (1, 2, 3)])


def job(*changes):
    return coupled_job("unused", *changes)


def final(simulation):
    simulation.run()
    return np.array(list(simulation.fields.values()))


def look_at_the_fields():
    simulation = distpf.Simulation(job(SHAPE))
    fields, expected = simulation.fields, np.where(INSIDE, ETA, np.nan)
    assert tuple(fields) == MEMBERS and not fields["c"].flags.writeable
    np.testing.assert_allclose(fields["eta"], expected[(..., *simulation.box)], atol=1e-14)
    np.testing.assert_allclose(sample(simulation, np.s_[::2, 9], "eta"), expected[:, ::2, 9], atol=1e-14)
    with pytest.raises(AttributeError, match=r'simulation.fields\["c"\]'):
        _ = simulation.phi
    with pytest.raises(KeyError, match="eta1 to eta3"):
        fields["eta4"]


def test_fields_are_blocks_by_name_with_nan_outside_the_shape(on_ranks):
    on_ranks(2, look_at_the_fields)


def start_in_every_way():
    shaped = job(SHAPE, {"time.end": 0.02, "time.step": 0.01})
    reference = distpf.Simulation(shaped)
    starts = [
        {"eta": ETA},
        {"eta": np.ma.masked_where(np.broadcast_to(~INSIDE, ETA.shape), ETA)},
        {"eta": lambda x, y: [0.1 * np.cos(i * x) for i in (1, 2, 3)]},
        {f"eta{i}": ETA[i - 1] for i in (3, 1, 2)},
        reference.fields,
    ]
    simulations, expected = [distpf.Simulation(shaped, start) for start in starts], final(reference)
    for simulation in simulations:
        np.testing.assert_allclose(final(simulation), expected, atol=1e-12)
    for start, cause in (
        (ETA, "give a mapping"),
        ({"phi": X}, "fields are c, eta"),
        ({"eta1": X}, "as a stack, or each member"),
        ({"eta": X}, r"\(member, y, x\) = \(3, 16, 24\)"),
        ({"eta": lambda x, y: x}, "the family needs"),
        ({"c": np.where(X > 23, np.nan, 0.5)}, "c is nan at x = 23.5"),
    ):
        with pytest.raises(distpf.InputError, match=cause):
            distpf.Simulation(shaped, start)
    with pytest.raises(distpf.InputError, match="add up to"):
        distpf.Simulation(job({"fields.eta.sum_to_one": True}), {"eta": ETA})


def test_given_starts_give_what_the_job_s_do(on_ranks):
    on_ranks(2, start_in_every_way)


def extend(changes):
    simulation, whole = distpf.Simulation(job(changes, {"time.end": 0.1})), distpf.Simulation(job(changes))
    simulation.run()
    simulation.update({"time.end": 0.2})
    assert np.array_equal(final(simulation), final(whole), equal_nan=True) and simulation.row == whole.row


@pytest.mark.parametrize("changes", [{}, DRIVEN])
def test_a_later_end_is_bit_for_bit(on_ranks, changes):
    on_ranks(2, extend, changes)


def nudge(changes):
    """An update that all but changes nothing must keep the time, the noise's place and the targets."""
    plain, nudged = (distpf.Simulation(job(changes, {"time.step": 1e-3, "time.end": 0.04})) for _ in range(2))
    nudged.run(0.02)
    before = nudged.row
    nudged.update({"define.w": 2 + 1e-12})
    assert nudged.row["energy"] == pytest.approx(before["energy"], rel=1e-10)
    np.testing.assert_allclose(final(nudged), final(plain), atol=1e-5)  # a step's noise is 1e-3


@pytest.mark.parametrize("changes", [DRIVEN, {"fields.eta.constraint": "penalty", "fields.eta.eta": 0.1}])
def test_the_physical_state_outlives_an_update(on_ranks, changes):
    on_ranks(2, nudge, changes)


def open_a_wall():
    simulation = distpf.Simulation(job({"grid.inside": "(x - 9)^2 + (y - 8)^2 - 4*kappa"}))
    simulation.run()
    volume = simulation.row["volume_c"]
    simulation.update({"fields.c.walls.y_low.flux": "0.1*t", "time.end": 0.3})
    simulation.run()
    supplied = 24 * 0.05 * (0.3**2 - 0.2**2)
    assert simulation.row["volume_c"] - volume == pytest.approx(supplied / 0.4, rel=1e-9)
    for settings, cause in (
        ({"define.kappa": 2}, "shape cannot change"),
        ({"fields.eta.count": 4}, "none can be added"),
        ({"fields.c.initial.seed": 4}, "start is past"),
    ):
        with pytest.raises(distpf.InputError, match=cause):
            simulation.update(settings)


def test_an_update_opens_a_wall_at_the_present_time_and_leaves_the_shape(on_ranks):
    on_ranks(2, open_a_wall)
