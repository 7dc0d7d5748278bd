"""How long the whole `distpf submit` and `distpf queue` commands take on a large sweep.

python benchmarks/queue_scale.py [MEMBERS]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

JOB = Path(__file__).resolve().parent.parent / "jobs" / "coarsening-ch.toml"
REPEATS = 5


def timed(folder: str, *args: str) -> tuple[float, str]:
    command = [sys.executable, "-m", "distpf", *args]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=600)
    return time.perf_counter() - start, done.stdout


def measure(members: int) -> dict[str, float]:
    sweep = f"sweep.initial.seed={list(range(members))}"
    with tempfile.TemporaryDirectory() as folder:
        seconds = {
            "--version": timed(folder, "--version")[0],
            "submit": timed(folder, "submit", str(JOB), "--set", sweep, "--queue", "queue.db")[0],
            "queue": timed(folder, "queue", "--queue", "queue.db")[0],
        }
        seconds["queue --json"], listing = timed(folder, "queue", "--json", "--queue", "queue.db")
    if len(json.loads(listing)) != members:
        sys.exit("the queue lost members")
    return seconds


def main() -> None:
    members = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    trials = [measure(members) for _ in range(REPEATS)]
    medians = {name: statistics.median(trial[name] for trial in trials) for name in trials[0]}
    print(f"{members:,} members, median of {REPEATS}")
    for name, seconds in medians.items():
        print(f"  distpf {name:<13} {seconds:5.2f} s  {seconds / medians['--version']:5.1f} x start-up")


if __name__ == "__main__":
    main()
