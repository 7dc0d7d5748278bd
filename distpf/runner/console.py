"""What a run says, once, on standard error."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from distpf.notices import Notice
from distpf.storage import status_text
from distpf.storage.status_text import Status


class Console:
    """Silent on all ranks but one. A closed or full log never ends a run."""

    def __init__(self, speaks: bool, quiet: bool) -> None:
        self._speaks, self._quiet = speaks, quiet
        self._shows_bar = speaks and not quiet and _is_on_terminal()
        self._bar: Any = None
        self._next_line = 0.0

    def say(self, message: Notice | str) -> None:
        """Print a message; a quiet run prints only warnings and errors."""
        is_urgent = isinstance(message, Notice) and message.severity != "note"
        if self._speaks and (is_urgent or not self._quiet):
            with suppress(OSError):
                if self._bar is not None:
                    self._bar.clear()
                print(message, file=sys.stderr, flush=True)

    def progress(self, status: Status) -> None:
        """Move the bar on a terminal. A log gets a line now and then, more rarely as the run goes on."""
        if self._shows_bar:
            with suppress(OSError):
                self._draw_bar(status)
        elif (seconds := status["wall_seconds"]) >= self._next_line:
            self._next_line = seconds + min(max(5.0, seconds / 4), 300.0)
            self.say(f"{status['time'] / status['end']:4.0%}  {status_text.progress(status)}")

    def end_progress(self) -> None:
        bar, self._bar, self._next_line = self._bar, None, 0.0
        if bar is not None:
            with suppress(OSError):
                bar.close()

    def _draw_bar(self, status: Status) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm(total=status["end"], bar_format=layout, leave=False, ncols=_width() - 1, nrows=2)
        self._bar.n = min(status["time"], status["end"])
        self._bar.set_description_str(status_text.progress(status, brief=True))


def _launcher_terminal() -> Path | None:
    """A launcher gives its ranks pipes, so what counts is where the launcher's own messages go."""
    launcher = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        if (launcher / "comm").read_text().startswith("hydra_pmi_proxy"):  # MPICH's go-between
            launcher = Path("/proc", (launcher / "stat").read_text().rpartition(")")[2].split()[1])
        if (launcher / "comm").read_text().startswith(("mpiexec", "mpirun", "orterun", "prterun")):
            target = (launcher / "fd/2").readlink()
            return target if str(target).startswith(("/dev/pts/", "/dev/tty")) else None
    return None


def _is_on_terminal() -> bool:
    return (sys.stderr is not None and sys.stderr.isatty()) or _launcher_terminal() is not None


def _width() -> int:
    with suppress(OSError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80
