"""One process compiles a kernel and the others load it, and no fault in that stops a run."""

import errno
import json
import subprocess
import threading
import time
from unittest import mock

import pytest
from launch import ENVIRONMENT, python
from run_helpers import job_file, wait_until
from without_locks import without_locks

from distpf import shared_files


def triple(x):
    return 3 * x


def call_new_kernel(cache, callers=None, argument=2.0):
    """Gives the result, and whether this rank compiled. Only `callers` call at all."""
    from distpf.compiled import kernel
    from distpf.parallel import start

    comm = start()
    with mock.patch.dict("os.environ", DISTPF_CACHE=str(cache).format(rank=comm.rank)):
        compiled = kernel(triple, "new")
    comm.Barrier()
    result = compiled(argument) if callers is None or comm.rank in callers else None
    comm.Barrier()
    return result, len(compiled.stats.cache_misses)


def compilations(results):
    assert {result for result, _ in results} <= {6.0, None}
    return sum(count for _, count in results)


def stamps(cache):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in cache.glob("*/*")}


def test_one_rank_compiles_and_nothing_is_written_twice(on_ranks, tmp_path):
    assert compilations(on_ranks(3, call_new_kernel, tmp_path)) == 1
    (path,) = before = stamps(tmp_path)
    assert compilations(on_ranks(3, call_new_kernel, tmp_path)) == 0 and stamps(tmp_path) == before

    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert compilations(on_ranks(3, call_new_kernel, tmp_path)) == 1
    assert compilations(on_ranks(3, call_new_kernel, tmp_path, argument=2)) == 1  # another signature
    assert len(stamps(tmp_path)) == 2


@pytest.mark.parametrize(
    ("cache", "callers", "expected"), [("shared", [1, 2], 1), ("node{rank}", None, 3), ("file/x", None, 3)]
)
def test_no_rank_waits_for_what_will_not_come(on_ranks, tmp_path, cache, callers, expected):
    (tmp_path / "file").touch()
    assert compilations(on_ranks(3, call_new_kernel, tmp_path / cache, callers, timeout=120)) == expected


@pytest.fixture
def quick_hearts(monkeypatch):
    monkeypatch.setattr(shared_files, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(shared_files, "SILENT_SECONDS_UNTIL_DEAD", 0.5)


def make_in_threads(path, count, make):
    def want():
        with shared_files.turn_to_make(path):
            if shared_files.read(path) is None:
                make()

    threads = [threading.Thread(target=want, daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    return threads


def join(threads):
    for thread in threads:
        thread.join(60)
        assert not thread.is_alive()


def test_one_waiter_replaces_a_maker_that_is_killed(tmp_path, quick_hearts):
    path, made = tmp_path / "entry", []
    script = f"""
import pathlib, time
from distpf import shared_files
shared_files.HEARTBEAT_SECONDS = 0.01
with shared_files.turn_to_make(pathlib.Path({str(path)!r})):
    time.sleep(120)
"""
    with subprocess.Popen(python("-c", script)) as maker:
        try:
            wait_until(lambda: any(tmp_path.iterdir()))
            threads = make_in_threads(path, 4, lambda: made.append(shared_files.write(path, b"code")))
        finally:
            maker.kill()
    join(threads)
    assert len(made) == 1 and list(tmp_path.iterdir()) == [path] and shared_files.read(path) == b"code"


def test_waiters_outlast_a_slow_maker_and_take_no_turns_if_it_cannot_save(tmp_path, quick_hearts):
    path, together = tmp_path / "entry", threading.Barrier(3, timeout=30)
    with shared_files.turn_to_make(path):
        threads = make_in_threads(path, 3, together.wait)
        time.sleep(1)
        assert together.n_waiting == 0 and all(thread.is_alive() for thread in threads)
    join(threads)
    assert not together.broken


def fault_with_changed_numba(cache, change):
    from distpf import compiled

    with mock.patch.dict("os.environ", DISTPF_CACHE=str(cache)):
        assert compiled.cache_fault() is None
        with mock.patch(change, side_effect=TypeError("changed")):
            assert [compiled.kernel(triple, "changed")(2.0) for _ in range(2)] == [6.0, 6.0]
            assert compiled._if_known(_gone=False) == {}
            return str(compiled.cache_fault())


@pytest.mark.parametrize("method", ["_reduce", "_rebuild"])
def test_kernels_work_uncached_if_the_private_parts_of_numba_change(on_ranks, tmp_path, method):
    change = f"numba.core.compiler.CompileResult.{method}"
    assert on_ranks(1, fault_with_changed_numba, tmp_path, change) == ["changed"]


_COUNT_COMPILATIONS = """
import json, sys, distpf
from distpf import compiled, parallel

names, save = [], compiled._DiskCache.save_overload
def counting(self, signature, result):
    names.append(self._path(signature).name)
    save(self, signature, result)
compiled._DiskCache.save_overload = counting
distpf.run(distpf.load_job(sys.argv[1]), overwrite=True, quiet=True)
if everyone := parallel.start().gather(names):
    print(json.dumps(sum(everyone, [])))
"""


@pytest.mark.slow
def test_a_cold_run_on_four_ranks_without_locks_compiles_each_kernel_once(tmp_path):
    job = job_file(tmp_path, {"solver.method": "multigrid", "grid.cells": [32, 32], "analysis.every": 0.05})
    ranks = [
        "mpiexec",
        "-n",
        "4",
        *without_locks("all", errno.ENOLCK, python("-c", _COUNT_COMPILATIONS, job)),
    ]
    environment = ENVIRONMENT | {"DISTPF_CACHE": str(tmp_path / "cache")}
    cold, warm = (json.loads(subprocess.check_output(ranks, env=environment, timeout=900)) for _ in range(2))
    assert len(cold) > 5 and sorted(cold) == sorted(path.name for path in stamps(tmp_path / "cache"))
    assert warm == []
