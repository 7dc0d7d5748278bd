"""The batch script of one job. It gets itself requeued until the run is finished."""

import os
import shlex
import sys
from itertools import takewhile
from pathlib import Path

from distpf.batch.entry import Entry
from distpf.batch.handover import MARK
from distpf.batch.outcome import LAUNCHES, WARNED
from distpf.errors import InputError
from distpf.job.batch import BatchSettings
from distpf.storage.files import STOP

_SCRIPT = """\
#!/bin/bash
{directives}

# An earlier launch may live on, on a node that Slurm has lost. The newest takes over, and the older ends.
this_launch={token}.$SLURM_JOB_ID.${{SLURM_RESTART_COUNT:-0}}
is_replaced() {{ read -r newest <{newest} && [[ $newest != "$this_launch" ]]; }} 2>/dev/null

# Slurm warns this shell of the time limit. Some launchers die of a signal, so the run is asked to stop
# through a file, and again each second, since a run that is starting clears it.
asking= warned=
ask_for_checkpoint() {{
    interrupted=1
    [[ $asking ]] && return
    echo "== the time limit is near"
    [[ {stop} -nt {launches} ]] || warned=1  # unless `distpf stop` came first
    # From a subshell, since a trap may run at any moment, and must leave this shell's $! as it is.
    asking=$(while kill -0 $$; do is_replaced || touch {stop} || :; sleep 1; done &>/dev/null & echo $!)
}}
trap ask_for_checkpoint USR1

cd {submitted_from}
{setup}
set +eu
echo "== $(date '+%F %T') started as Slurm job $SLURM_JOB_ID on $SLURM_JOB_NODELIST"

# A requeued run takes its directory over at once, but one that is a new Slurm job has to wait for it.
follows_another=$(is_replaced && [[ ${{newest%.*}} != "${{this_launch%.*}}" ]] && echo 1)
echo "$this_launch" >{newest}
echo started >>{launches}
[[ $follows_another ]] && (cd {folder} && {handover} await {directory})
while sleep 3 && kill -0 $$; do
    is_replaced && cd {folder} && {handover} kill "$this_launch"
done 2>/dev/null &
watching=$!

export {mark}=$this_launch
{launch} &
launcher=$!
unset {mark}
interrupted=1
while [[ $interrupted ]]; do  # a signal cuts the wait short
    interrupted=
    wait $launcher
    code=$?
done
trap '' USR1
kill $watching $asking
cd {folder}
if is_replaced; then
    {handover} kill "$this_launch"  # ranks can outlive their launcher
    exit $code
fi
[[ $asking ]] && rm -f {stop}
[[ $warned ]] && echo {warned} >>{launches}
echo "exit $code" >>{launches}

# Go on after a time limit, or after a crash while retries are left.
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
        stop=shlex.quote(str(Path(entry.directory, STOP))),
        warned=WARNED,
        token=entry.folder.name,
        newest=shlex.quote(str(entry.folder / "newest-launch")),
        handover=shlex.join([sys.executable, "-m", "distpf.batch.handover"]),
        directory=shlex.quote(entry.directory),
        mark=MARK,
        launch=shlex.join(launch),
        folder=shlex.quote(str(entry.folder)),
        ask_whether_to_continue=shlex.join(ask),
    )


def directives(script: str) -> list[str]:
    """A script's #SBATCH lines, as arguments of sbatch."""
    lines = takewhile(lambda line: line.startswith("#SBATCH "), script.split("\n")[1:])
    try:
        return [word for line in lines for word in shlex.split(line.removeprefix("#SBATCH"), comments=True)]
    except ValueError:
        raise InputError("batch.options: one has an open quote, or ends in a backslash. Mend it.") from None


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
