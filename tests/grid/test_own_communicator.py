"""distpf shares MPI with the user's program."""

import numpy as np
from stepping import reference_job

import distpf


def energy(job, chats):
    """A callback's messages stay in flight during the next step, with every tag that distpf uses."""
    with distpf.Simulation(job) as simulation:
        comm, sent = simulation.comm, []

        def chat(_):
            sent.extend(comm.Isend(message, 1 - comm.rank, tag) for tag in range(8))

        message = np.full(1, 7.0)
        simulation.add_callback(chat if chats else lambda _: None)
        simulation.run()
        for _ in sent:
            comm.Recv(received := np.empty(1), 1 - comm.rank)
            assert received == 7
        for request in sent:
            request.Wait()
        return simulation.row["energy"]


def test_a_users_messages_are_not_taken_for_halos(on_ranks):
    job = reference_job("AC-SAV")
    assert on_ranks(2, energy, job, True) == on_ranks(2, energy, job, False)


def reduce_many_sizes():
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.grid.reduction import sum_and_max

    grid = Grid(reference_job("AC-SAV").grid, parallel.start())
    own = grid.comm.rank + 1.0
    return [sum_and_max(grid, [own] * count, [own] * (count % 7)) for count in range(50)]


def test_one_process_takes_models_of_any_number_of_sizes(on_ranks):
    assert on_ranks(2, reduce_many_sizes)[0] == [([3] * n, [2] * (n % 7)) for n in range(50)]
