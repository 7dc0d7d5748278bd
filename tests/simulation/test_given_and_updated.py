"""A start given from Python, updates on the way, and calls that would do nothing."""

import contextlib
import io
import os
import signal
import warnings

import numpy as np
import pytest
from run_helpers import small_job

import distpf
from distpf.simulation.sampling import sample

RELAXING = {"grid.boundary": ["relaxing", "periodic"], "grid.wall_rate": 0.05}
LOPSIDED = {"initial.formula": "0.3 + 0.2*cos(pi*x)*cos(2*pi*y)"}  # its volume tends to fall
X, Y = np.meshgrid((np.arange(24) + 0.5) / 12, (np.arange(14) + 0.5) / 14)


def wave(x, y):
    return 0.45 + 0.3 * np.cos(np.pi * x) * np.cos(2 * np.pi * y + 0.3) + 0.05 * x


def job(*changes):
    return small_job("unused", *changes)


def without_start(*changes):
    return distpf.load_job({name: keys for name, keys in job(*changes).tables().items() if name != "initial"})


def final(simulation):
    simulation.run()
    return simulation.phi.copy()


def start_in_every_way():
    reference = distpf.Simulation(job())
    np.testing.assert_allclose(reference.coordinates, [X[reference.box], Y[reference.box]], atol=1e-15)
    whole = wave(X, Y)
    starts = [whole, whole.tolist(), np.asfortranarray(whole), reference.phi.copy(), wave, {"phi": whole}]
    if reference.comm.size == 1:  # it is slow to import
        import xarray

        starts.append(xarray.Dataset({"phi": (("x", "y"), whole.T)}))
        starts.append(xarray.DataArray(whole[::-1], {"y": Y[::-1, 0], "x": X[0]}))
        starts.append(starts[-2]["phi"].T.to_pandas())
    expected = final(reference)
    for start in starts:
        np.testing.assert_allclose(final(distpf.Simulation(without_start(), start)), expected, atol=1e-12)
    assert np.array_equal(whole, wave(X, Y))
    replaced = distpf.Simulation(job(), initial=lambda x, y: 0.25)
    assert np.all(replaced.phi == 0.25) and "initial" not in replaced.job.tables()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_given_start_gives_what_its_formula_does(on_ranks, ranks):
    on_ranks(ranks, start_in_every_way)


def sample_the_wave():
    simulation = distpf.Simulation(job())
    for index in (np.s_[1::3, 2::5], np.s_[7, 1::2], np.s_[:, 20]):
        np.testing.assert_allclose(sample(simulation, index), wave(X, Y)[index], atol=1e-15)


def test_every_rank_gets_the_cells_of_a_picture(on_ranks):
    on_ranks(2, sample_the_wave)


def start_badly():
    whole, good = wave(X, Y), distpf.Simulation(job())
    holed = whole.copy()
    holed[-1, -1] = np.nan  # on one rank only
    for start, cause in (
        (None, "initial: is missing"),
        (whole.T, "transposed"),
        (whole[0], r"needs \(y, x\) = \(14, 24\), or"),
        (holed, r"nan at x = 1.958\d*, y = 0.964"),
        (np.ma.masked_invalid(holed), "masked"),
        (whole + 0j, "real numbers"),
        ("start.npy", "real numbers"),
        ([[1, 2], [3]], "different lengths"),
        (lambda x, y: whole, "the function gave"),
        ({"c": whole}, "fields are"),
        (whole if good.comm.rank else good.phi, "choose one way"),
    ):
        with pytest.raises(distpf.InputError, match=cause):
            distpf.Simulation(without_start(), initial=start)
    with pytest.raises(distpf.InputError, match="initial: is missing"):
        distpf.run(without_start())
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        distpf.Simulation(without_start(), initial=np.random.default_rng(0).random(good.phi.shape))
    return printed.getvalue()


def test_a_bad_start_is_refused_on_all_ranks(on_ranks):
    assert "every rank gave the same values" in on_ranks(2, start_badly)[0]


def extend(changes):
    simulation, seen = distpf.Simulation(job(changes, {"time.end": 0.05})), []
    simulation.add_callback(lambda s: seen.append(s.time), every=0.025)
    simulation.run()
    held = simulation.fields
    simulation.update({"time.end": 0.1})
    whole = distpf.Simulation(job(changes))
    assert np.array_equal(final(simulation), final(whole)) and simulation.row == whole.row
    assert seen == [0.025, 0.05, 0.075, 0.1] and np.array_equal(held["phi"], whole.phi)


@pytest.mark.parametrize("changes", [{}, {"scheme.method": "eq", "model.constraint": "penalty", **RELAXING}])
def test_a_later_end_is_bit_for_bit(on_ranks, changes):
    on_ranks(2, extend, changes)


def change_the_physics(step):
    simulation, seen = distpf.Simulation(job({"time.step": step})), []
    changes = {"model.gamma2": 40.0, "model.equation": "cahn-hilliard", "model.mobility": 1e-3}
    simulation.add_callback(lambda s: s.update(changes), times=[0.05])
    simulation.add_callback(lambda s: seen.append((s.time, s.steps, s.phi.copy())), every=0.05)
    simulation.run()
    fresh = distpf.Simulation(job({"time.step": step, "time.end": 0.05}, changes), initial=seen[0][2])
    np.testing.assert_allclose(simulation.phi, final(fresh), atol=1e-10)
    assert [time for time, _, _ in seen] == [0.05, 0.1] and simulation.steps == seen[0][1] + fresh.steps
    assert simulation.job.scheme == fresh.job.scheme  # S and C0 follow the new potential


@pytest.mark.parametrize("step", [0.005, "auto"])
def test_new_physics_from_a_callback_is_a_new_run_from_that_field(on_ranks, step):
    on_ranks(2, change_the_physics, step)


def nudge(changes):
    """Updates that all but change nothing must leave the solution, and each term of its energy."""
    changes = {"time.step": 1e-3, "time.end": 0.2, **LOPSIDED, **changes}
    plain, nudged = distpf.Simulation(job(changes)), distpf.Simulation(job(changes))

    target, eta = plain.row["volume"], changes.get("model.eta", 0)

    def update(simulation):
        before = simulation.row
        penalty = eta * (before["volume"] - target) ** 2 / 2
        simulation.update({"model.mobility": simulation.job.model.mobility * (1 + 1e-12)})
        assert simulation.row["energy"] == pytest.approx(before["energy"], rel=1e-12)
        assert simulation.row["modified_energy"] == pytest.approx(before["energy"] + penalty, rel=1e-10)

    nudged.add_callback(update, every=0.05)
    np.testing.assert_allclose(final(nudged), final(plain), atol=1e-5)


@pytest.mark.parametrize("changes", [RELAXING, {"model.constraint": "penalty", "model.eta": 100.0}])
def test_walls_and_the_volume_s_target_outlive_an_update(on_ranks, changes):
    on_ranks(2, nudge, changes)


def stiffen():
    soft = {"time.step": "auto", "model.constraint": "penalty", "model.eta": 1}
    simulation = distpf.Simulation(job(LOPSIDED, soft))
    target = simulation.row["volume"]
    simulation.run()
    assert abs(simulation.row["volume"] - target) > 1e-4
    simulation.update({"model.eta": 1e6, "time.end": 0.11})
    simulation.run()
    force = np.mean(20 * simulation.phi * (1 - simulation.phi) * (1 - 2 * simulation.phi))  # which η balances
    assert simulation.row["volume"] - target == pytest.approx(-force / 1e6, rel=0.01)
    simulation.update({"model.constraint": "none", "model.eta": None, "time.end": 0.2})
    simulation.run()
    reached = simulation.row["volume"]
    simulation.update({"model.constraint": "lagrange", "scheme.exact_volume": True, "time.end": 0.3})
    simulation.run()
    assert simulation.row["volume"] == pytest.approx(reached, abs=1e-12) != target


def test_a_constraint_keeps_its_target_and_a_new_one_takes_the_present_volume(on_ranks):
    on_ranks(1, stiffen)


def update_badly():
    simulation = distpf.Simulation(job())
    simulation.run(0.05)
    for settings, cause in (
        ({"grid.cells": [8, 8]}, "grid.cells: cannot"),
        ({"initial.formula": "x"}, "initial.formula: cannot"),
        ({"checkpoint.keep": 5}, "checkpoint.keep: cannot"),
        ({"time.end": 0.01}, "already 0.05"),
        ({"model.gama2": 1}, "gamma2"),
        ({"model.mobility": "phi - 5"}, "model.mobility is not positive"),  # found by the new stepper
        (job(), "keys and values"),
    ):
        with pytest.raises(distpf.InputError, match=cause):
            simulation.update(settings)
    assert np.array_equal(final(simulation), final(distpf.Simulation(job())))


def test_a_refused_update_changes_nothing(on_ranks):
    on_ranks(2, update_badly)


def stop_and_settle():
    simulation = distpf.Simulation(job({"time.step": "auto", "time.end": 1e3, "output.every": 1e3}))

    def stop_then_update(simulation):
        if simulation.comm.rank == 1:
            simulation.stop()
        simulation.update({"time.steady": 1e-2})

    simulation.add_callback(stop_then_update, times=[0.03])
    simulation.run()
    assert simulation.time == 0.03
    simulation.run()
    assert simulation.finished and simulation.time < 1e3
    simulation.update({"model.wells": [0.1, 1.1]})
    assert not simulation.finished


def test_an_update_keeps_a_stop_and_ends_a_steady_state(on_ranks):
    on_ranks(2, stop_and_settle)


def do_nothing():
    simulation = distpf.Simulation(job())
    for name in ("job", "time", "phi"):
        with pytest.raises(AttributeError, match="update"):
            setattr(simulation, name, job({"time.end": 1}))
    with pytest.warns(UserWarning, match="did you mean job"):
        simulation.jbo = 1
    with pytest.warns(UserWarning, match="not be called at t = 0:"):
        simulation.add_callback(repr, times=[0, 0.05])
    with pytest.warns(UserWarning, match="not be called at t = 1:"):
        simulation.add_callback(repr, every=1)
    simulation.stop()
    with pytest.warns(UserWarning, match=r"stop\(\) was called"):
        simulation.run()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulation.jbo += 1
        simulation.run(0)
        simulation.run(0.05)
    for until, message in ((0.01, "already 0.05"), (5, "not reach t = 5.*time.end"), (None, "took no step")):
        with pytest.warns(UserWarning, match=message):
            simulation.run(until)
    assert "t = 0.1 (finished)" in repr(simulation)


def test_nothing_is_ignored_in_silence(on_ranks):
    on_ranks(1, do_nothing)


def interrupt():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    simulation, seen = distpf.Simulation(job()), []
    simulation.add_callback(lambda s: os.kill(os.getpid(), signal.SIGINT), times=[0.05])
    simulation.add_callback(lambda s: seen.append(s.time), times=[0.05])
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    assert seen == [simulation.time] == [0.05]
    assert np.array_equal(final(simulation), final(distpf.Simulation(job())))
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_an_interrupt_waits_for_the_step_to_end(on_ranks):
    on_ranks(1, interrupt)


def extend_a_ramp():
    ramp = "phi*log(phi) + (1 - phi)*log(1 - phi) + (2.5 + t)*phi*(1 - phi)"
    model = {"equation": "allen-cahn", "gamma1": 0.05, "potential": ramp}
    simulation = distpf.Simulation(distpf.load_job(job().tables() | {"model": model, "time": {"end": 0.1}}))
    simulation.run()
    before = simulation.job.model, simulation.row
    simulation.update({"time.end": 1.0})
    assert (simulation.job.model, simulation.row) == before
    simulation.run()
    assert simulation.time == 1


def test_a_later_end_keeps_the_wells_that_were_found_for_a_ramp(on_ranks):
    on_ranks(1, extend_a_ramp)
