"""Starting real processes. pytest's own process never starts MPI, or it could not launch mpiexec."""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import tempfile
import time
import traceback
from multiprocessing.connection import Client, Listener, wait
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # one node: spare each launch the search for network cards
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def python(*args, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, args)]


def command(*args, ranks=1):
    return python("-m", "distpf", *args, ranks=ranks)


class RankPool:
    """MPI ranks that stay up between tests, asleep on a socket, and call the functions sent to them."""

    def __init__(self, ranks):
        with tempfile.TemporaryDirectory() as folder, Listener(f"{folder}/socket", backlog=ranks) as listener:
            listener._listener._socket.settimeout(120 + 2 * ranks)
            self.process = subprocess.Popen(
                python(__file__, listener.address, ranks=ranks), env=ENVIRONMENT, stdin=subprocess.DEVNULL
            )
            connections = [listener.accept() for _ in range(ranks)]
        self.connections = sorted(connections, key=lambda connection: connection.recv())

    def call(self, function, args, kwargs, timeout):
        for connection in self.connections:
            connection.send((sys.path, str(Path.cwd()), pickle.dumps((function, args, kwargs))))
        deadline = time.monotonic() + timeout
        results = {}
        while waiting := [connection for connection in self.connections if connection not in results]:
            ready = wait(waiting, deadline - time.monotonic())
            assert ready, f"{function.__name__} did not return in {timeout} s"
            for connection in ready:
                failure, results[connection] = connection.recv()
                assert not failure, f"rank {self.connections.index(connection)} raised:\n{failure}"
        return [results[connection] for connection in self.connections]

    def close(self, patience=20):
        for connection in self.connections:
            connection.close()
        try:
            self.process.wait(patience)
        except subprocess.TimeoutExpired:
            self.process.terminate()
            self.process.wait(20)


def serve(address):
    from distpf import parallel

    world = parallel.start()
    connection = Client(address)
    connection.send(world.rank)
    while True:
        try:
            sys.path[:], directory, call = connection.recv()
        except EOFError:
            return
        try:
            os.chdir(directory)
            function, args, kwargs = pickle.loads(call)
            connection.send((None, function(*args, **kwargs)))
        except BaseException:
            connection.send((traceback.format_exc(), None))


if __name__ == "__main__":
    atexit.register(gc.freeze)  # as the command does
    serve(sys.argv[1])
