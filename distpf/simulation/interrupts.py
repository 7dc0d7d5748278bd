"""Ctrl-C, or a notebook's stop button, which would otherwise leave a step half taken."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def interrupt_deferred(stop: Callable[[], None]) -> Iterator[None]:
    """The first interrupt calls `stop`, and is raised when the block ends. A second is raised at once."""
    default, received = signal.default_int_handler, []
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) != default
    ):
        yield
        return

    def defer(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, default)
        received.append(number)
        stop()

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is defer:  # a callback may have installed its own
            signal.signal(signal.SIGINT, default)
    if received:
        raise KeyboardInterrupt
