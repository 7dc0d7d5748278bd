"""The model's time against a real step between two containers, over a link that `tc` throttles.

As root, after scripts/test-cluster has built the images. distpf itself is this checkout's.
"""

import json
import shutil
import sys
from typing import Any

import numpy as np
from measuring import REPOSITORY, report, seconds_of
from stand_in import modelled

from distpf import parallel

RATES = (10e6, 100e6)  # bits a second
CASES = [("AC-L1-SAV", [2048] * 2), ("CH-SAV", [2048, 32]), ("CH-SAV", [64] * 3)]
PAYLOAD = 1448 / 1514  # of an Ethernet frame


def latency() -> float:
    world, sent, arrived = parallel.start(), np.zeros(1), np.zeros(1)
    other = 1 - world.rank
    swaps = [seconds_of(lambda: world.Sendrecv(sent, other, 0, arrived, other)) for _ in range(200)]
    return float(np.median(swaps))


def main() -> None:
    sys.path += [str(REPOSITORY / "tests" / folder) for folder in ("cluster", "support")]
    from containers import Cluster, call, podman

    with Cluster() as cluster:
        for folder in ("distpf", "benchmarks"):
            shutil.copytree(REPOSITORY / folder, cluster.data / folder)
        cluster.wait_until_idle()

        def inside(hosts: str, *words: Any) -> Any:
            launcher = ["mpiexec", "--host", hosts, "-x", "PYTHONPATH=/data", "-x", "OMP_NUM_THREADS=1"]
            program = ["python", "/data/benchmarks/measuring.py", *words[:2], json.dumps(words[2:])]
            return json.loads(cluster.run(*launcher, *program).stdout)

        expected = [inside("node1", "stand_in", "stand_in_step", *case, 2, 7) for case in CASES]
        delay = inside("node1,node2", "throttled", "latency")
        report("latency", 1e6 * delay, "µs")
        for rate in RATES:
            for node in ("node1", "node2"):
                process = podman("inspect", "-f{{.State.Pid}}", cluster.container(node)).stdout.strip()
                bucket = f"tbf rate {rate:.0f} burst 8k latency 500ms"
                call("nsenter", "-n", "-t", process, *f"tc qdisc replace dev eth0 root {bucket}".split())
            for (scheme, cells), step in zip(CASES, expected, strict=True):
                real = inside("node1,node2", "stand_in", "real_step", scheme, cells, 7)["seconds"]
                model = modelled(step, 2, delay, PAYLOAD * rate / 8)
                label = f"{rate / 1e6:.0f} Mbit/s, {scheme}, {cells}: {1e3 * real:.1f} ms"
                report(label, f"{model / real - 1:+.0%}", "by the model")


if __name__ == "__main__":
    main()
