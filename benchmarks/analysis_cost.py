"""What analysis costs: its share of the study's run time, and the memory that plotting large runs takes.

    python benchmarks/analysis_cost.py [STUDY_DIR]

STUDY_DIR is the output of jobs/study.toml. Without it, the first seed of each case is run here.
The 512³ run needs about 10 GB of memory, and as much disk.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from distpf.study.groups import group_by_seed
from distpf.study.members import find_members

STUDY = Path(__file__).resolve().parent.parent / "jobs" / "study.toml"
SQUARE = """
grid = {cells = [4096, 4096], size = [4096, 4096], boundary = "periodic"}
model = {equation = "allen-cahn", constraint = "lagrange", gamma1 = 1, gamma2 = 1}
initial = {kind = "random", mean = 0.5, amplitude = 0.5}
time = {end = 3, step = 0.25}
output = {every = 0.25}
analysis = {every = 1}
"""
CUBE = """
grid = {cells = [512, 512, 512], size = 512, boundary = "periodic"}
model = {equation = "allen-cahn", constraint = "lagrange", gamma1 = 1, gamma2 = 1}
initial = {kind = "formula", formula = "0.45 + 0.3*(sin(x/9)*cos(y/9) + sin(z/9)*cos(x/9))"}
time = {end = 0.3, step = 0.1}
output = {every = 0.1}
"""


def distpf(*arguments: object) -> float:
    """Run a command, and return its peak resident memory in MB."""
    process = subprocess.Popen([sys.executable, "-m", "distpf", *map(str, arguments)], stderr=subprocess.PIPE)
    assert process.stderr
    messages = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(messages)
    return usage.ru_maxrss * 1024 / 1e6


def print_share(study: Path) -> None:
    """Each run times its own analysis, so both terms of the ratio come from the same process."""
    spent = total = 0.0
    for group in group_by_seed(find_members([study])):
        analysis = sum(member.run.status["timings"]["analysis"] for member in group.members)
        wall = sum(member.run.status["wall_seconds"] for member in group.members)
        print(f"{group.caption}: analysis adds {analysis / (wall - analysis):.1%} to {wall - analysis:.0f} s")
        spent, total = spent + analysis, total + wall
    print(f"the study: analysis adds {spent / (total - spent):.1%} (target: under 10%)")


def print_memory(name: str, job: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "large.toml").write_text(job)
        distpf("run", Path(scratch, "large.toml"), "-o", run := Path(scratch, "large"))
        for command in ("plot", "report"):
            print(
                f"{command} of a {name} run: {distpf(command, run):.0f} MB at its peak (target: under 1000)"
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch, "study")
        if sys.argv[1:]:
            study = Path(sys.argv[1])
        else:
            distpf(
                "run", STUDY, "-o", Path(scratch, "warm-up"), "--set=initial.seed=1", "--set=time.end=0.01"
            )
            distpf("run", STUDY, "-o", study, "--set=initial.seed=1")
        print_share(study)
    print_memory("4096²", SQUARE)
    print_memory("512³", CUBE)


if __name__ == "__main__":
    main()
