import subprocess

import pytest
from launch import ENVIRONMENT, RankPool, command

pytest_plugins = ["studies"]


@pytest.fixture
def cli(tmp_path):
    """Runs the real `distpf` command, under mpiexec if ranks > 1."""

    def run(*args, ranks=1, timeout=120, cwd=tmp_path, env=None):
        with subprocess.Popen(
            command(*args, ranks=ranks),
            cwd=cwd,
            env={**ENVIRONMENT, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # lets mpiexec take its ranks with it
                try:
                    process.wait(10)
                finally:
                    process.kill()
                raise
        return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)

    return run


@pytest.fixture(scope="session")
def on_ranks():
    """Calls a module-level function on each of n real MPI ranks, and returns their results."""
    pools = {}

    def call(ranks, function, *args, timeout=240, **kwargs):
        if ranks not in pools:
            pools[ranks] = RankPool(ranks)
        try:
            return pools[ranks].call(function, args, kwargs, timeout)
        except BaseException:
            pools.pop(ranks).close(patience=1)  # other ranks may be stuck in a collective
            raise

    yield call
    for pool in pools.values():
        pool.close()
