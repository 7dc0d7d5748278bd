"""Where the wall time of a run goes."""

from time import perf_counter


class Timings:
    """Seconds by section: `with timings("solves"): ...`. An inner section's time is not the outer's."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("kernels", "solves", "communication", "output"), 0.0)
        self._open: list[str] = []
        self._since = 0.0

    def __call__(self, section: str) -> "Timings":
        self._charge()
        self._open.append(section)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        self._charge()
        self._open.pop()

    def _charge(self) -> None:
        now = perf_counter()
        if self._open:
            section = self._open[-1]
            self.seconds[section] = self.seconds.get(section, 0.0) + now - self._since
        self._since = now
