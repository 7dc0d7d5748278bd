"""A run's status in words, for its own messages and for `distpf status`."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from distpf import advice
from distpf.storage.status import REQUESTED

Status = Mapping[str, Any]

_MOST_VOLUMES = 6
_LIMITS = {
    "field": "the field's error",
    "source": "a source",
    "balance": "the energy balance",
    "drift": "a fed field's drift",
    "energy": "a rise in energy",
    "audit": "the audit",
    "schedule": "a formula in t",
    "max_step": "time.max_step",
    "output": "output times",
    "growth": "the step's own growth",
}
_STOPS = {"wall_limit": "at its wall limit", REQUESTED: "on request", "SIGINT": "by Ctrl-C"}


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.2g}s" if 0.01 <= seconds < 10 else f"{seconds:.0f}s"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days}d{hours:02d}h"
    return f"{hours}h{minutes:02d}m" if hours else f"{minutes}m{seconds:02d}s"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def by_axis(values: tuple[float, ...]) -> str:
    return " x ".join(f"{value:.7g}" for value in values)


def progress(status: Status, brief: bool = False) -> str:
    words = [f"t = {status['time']:.{4 if brief else 6}g}"]
    if not brief:
        words += [f"step {status['step']:,}", f"dt {status['dt']:.3g}"]
    if status["energy"] is not None:
        words.append(f"energy {status['energy']:.6g}")
    if status["volume_drift"] is not None:
        words.append(f"volume drift {status['volume_drift']:.1e}")
    if status["seconds_left"] is not None:
        words.append(f"{duration(status['seconds_left'])} left")
    return "  ".join(words)


def headline(status: Status) -> str:
    state, reason = status["state"], status["reason"]
    place = f"t = {status['time']:.10g}"
    if state == "finished":
        return f"finished at {place}{' in a steady state' if reason == 'steady' else ''}"
    place += f" of {status['end']:.10g}"
    if state == "stopped":
        return f"stopped {_STOPS.get(reason, f'by {reason}')} at {place}"
    if state == "running":
        return f"running at {place} ({status['time'] / status['end']:.0%})"
    return f"{state} at {place}: {reason}"


def summary(directory: Path, status: Status) -> str:
    rows = {}
    if status["energy"] is not None:
        rows["energy"] = f"{status['energy']:.10g} (modified {status['modified_energy']:.10g})"
        rows["volume"] = _volumes(status)
    rows["steps"] = f"{status['step']:,}"
    if methods := ", ".join(f"{name} {steps:,}" for name, steps in status["solver_steps"].items()):
        rows["steps"] += f" ({'since resuming: ' if status['first_step'] else ''}{methods})"
    if limits := status.get("step_limits"):
        rows["limit"] = step_limits(limits)
    parts = ", ".join(f"{name} {duration(seconds)}" for name, seconds in status["timings"].items())
    rows["wall"] = f"{duration(math.fsum(status['timings'].values()))} ({parts})"
    if status["state"] == "running":
        rows["process"] = f"{status['pid']} on {status['host']}, {counted(status['ranks'], 'rank')}"
        if status["seconds_left"] is not None:
            rows["left"] = f"about {duration(status['seconds_left'])}"
    rows["output"] = f"{directory} ({counted(status['snapshots'], 'snapshot')})"
    if status["state"] in ("stopped", "dead") or status["failure"] == "system":
        saved = status["checkpoint_step"]
        origin = "start again" if saved is None else f"continue from step {saved:,}"
        rows["next"] = f"{advice.either('repeat the `distpf run` command', advice.repeat())} to {origin}"
    warnings = (f"  warning {warning}" for warning in status.get("warnings", ()))
    return "\n".join([table(f"{status['name']}: {headline(status)}", rows), *warnings])


def step_limits(counts: Mapping[str, int]) -> str:
    """What limited the automatic steps, without the rare causes."""
    total = sum(counts.values())
    shares = ((_LIMITS.get(name, name), count / total) for name, count in counts.items())
    return ", ".join(f"{words} {share:.0%}" for words, share in shares if share >= 0.05)


def _volumes(status: Status) -> str:
    drift = status["volume_drift"]
    if "volumes" not in status:
        return f"{status['volume']:.10g} (drift {drift:.1e})"
    listed = [f"{name} {volume:.7g}" for name, volume in status["volumes"].items()]
    if len(listed) > _MOST_VOLUMES:
        listed[_MOST_VOLUMES - 1 :] = [f"and {len(listed) - _MOST_VOLUMES + 1} more"]
    return ", ".join(listed) + ("" if drift is None else f" (drift {drift:.1e} in those that are kept)")


def warnings_in_brief(warnings: Sequence[str]) -> str:
    """For a run's one line in a list."""
    if not warnings:
        return ""
    more = f" (and {len(warnings) - 1} more)" if len(warnings) > 1 else ""
    return f"warning: {re.split('[:;] ', warnings[0])[0]}{more}"


def table(title: str, rows: Mapping[str, str]) -> str:
    return "\n".join([title, *(f"  {label:<8}{text}" for label, text in rows.items())])
