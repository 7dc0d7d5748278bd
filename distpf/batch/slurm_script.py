"""The batch script of one job. It gets itself requeued until the run is finished."""

import os
import shlex
import sys
from pathlib import Path

from distpf.batch.entry import Entry
from distpf.batch.outcome import LAUNCHES
from distpf.errors import InputError
from distpf.job.batch import BatchSettings

_SCRIPT = """\
#!/bin/bash
{directives}

cd {submitted_from}
{setup}
set +eu
echo "== $(date '+%F %T') started as Slurm job $SLURM_JOB_ID on $SLURM_JOB_NODELIST"
echo started >>{launches}

# Slurm warns this shell of the time limit. Passed on, that makes the run save a checkpoint and stop.
{launch} &
launcher=$!
trap 'warned=1; echo "== the time limit is near"; kill -USR1 $launcher' USR1
warned=1
while [[ $warned ]]; do  # a signal cuts the wait short
    warned=
    wait $launcher
    code=$?
done
trap '' USR1
echo "exit $code" >>{launches}

# Go on after a time limit, or after a crash while retries are left.
cd {folder}
if {ask_whether_to_continue}; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $code
"""


def batch_script(entry: Entry, settings: BatchSettings) -> str:
    launch = [*shlex.split(settings.launcher), "-n", str(entry.ranks), *_program(entry, settings.image)]
    ask = [sys.executable, "-m", "distpf.batch.outcome", ".", entry.directory, str(entry.retries)]
    return _SCRIPT.format(
        directives="\n".join(f"#SBATCH {option}" for option in _options(entry, settings)),
        submitted_from=shlex.quote(entry.submitted_from),
        setup="\n".join(settings.setup),
        launches=shlex.quote(str(entry.folder / LAUNCHES)),
        launch=shlex.join(launch),
        folder=shlex.quote(str(entry.folder)),
        ask_whether_to_continue=shlex.join(ask),
    )


def _options(entry: Entry, settings: BatchSettings) -> list[str]:
    log = str(entry.log)
    if "\\" in log or not log.isprintable():
        raise InputError(
            f"Slurm cannot write a log to {log!r}. Choose a --queue with no backslash or control character."
        )
    values = {
        "job-name": "".join(letter if letter.isprintable() else " " for letter in entry.name),
        "ntasks": entry.ranks,
        "nodes": settings.nodes,
        "time": settings.minutes and f"{settings.minutes // 60:02}:{settings.minutes % 60:02}:00",
        "partition": settings.partition,
        "account": settings.account,
        "output": log.replace("%", "%%"),
        "open-mode": "append",
        "signal": f"B:USR1@{settings.warning_seconds}",
    }
    ours = [f"--{name}={_quote(str(value))}" for name, value in values.items() if value]
    return [*ours, "--requeue", *settings.options]


def _program(entry: Entry, image: str | None) -> list[str]:
    if image is None:
        return entry.run_command
    # The queue's folder holds the frozen job and its inputs. The run directory may not exist yet.
    existing = next(parent for parent in Path(entry.directory).parents if parent.exists())
    shared = dict.fromkeys([str(entry.folder.parents[1]), str(existing)])
    if unfit := [path for path in shared if "," in path or ":" in path]:
        raise InputError(f"Apptainer cannot bind {unfit[0]}. Use a path with no comma or colon.")
    image = os.path.expanduser(image)  # noqa: PTH111 (it may be a URI, which a Path would mangle)
    return ["apptainer", "exec", "--bind", ",".join(shared), image, "distpf", "run", str(entry.job_file)]


def _quote(text: str) -> str:
    """sbatch reads these lines itself. Unlike a shell it expands nothing, and a backslash always escapes."""
    if shlex.quote(text) == text:
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
