"""The signals that ask for a clean stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopSignals:
    """Remembers a signal until there is a loop to stop, so that one during start-up is not fatal."""

    def __init__(self) -> None:
        self.received = 0
        self._listener: Callable[[int], None] | None = None
        self._may_handle = threading.current_thread() is threading.main_thread()
        self._earlier = {number: signal.getsignal(number) for number in _SIGNALS if self._may_handle}

    def install(self) -> None:
        """Call this again once MPI has started, which may have put in handlers of its own."""
        for number in self._earlier:
            signal.signal(number, self._handle)
            signal.siginterrupt(number, False)  # MPI and HDF5 do not retry every interrupted call

    def ignore(self) -> None:
        """For the exit: Python drops its handlers before MPI ends, and a late signal would then kill."""
        for number in self._earlier:
            signal.signal(number, signal.SIG_IGN)

    def tell(self, listener: Callable[[int], None] | None) -> None:
        self._listener = listener
        if listener and self.received:
            listener(self.received)

    def __enter__(self) -> StopSignals:
        self.install()
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: object) -> None:
        if number == self.received == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        self.received = number
        if self._listener:
            self._listener(number)
