"""Which member of a family is largest in each cell. It needs no MPI, so pictures can use it too."""

import numpy as np


class DominantMembers:
    """Takes the members one at a time. Their values are measured from the lower well."""

    def __init__(self, shape: tuple[int, ...], dtype: type = np.float64) -> None:
        self.first: np.ndarray = np.full(shape, -np.inf, dtype)
        self.second = self.first.copy()
        self.total: np.ndarray = np.zeros(shape, dtype)
        self._number = np.zeros(shape, np.int16)
        self._count = 0

    def add(self, values: np.ndarray) -> None:
        self._count += 1
        self._number[values > self.first] = self._count
        np.maximum(self.second, np.minimum(values, self.first), out=self.second)
        np.maximum(self.first, values, out=self.first)
        self.total += values

    def owners(self, level: float) -> np.ndarray:
        """The largest's number, from 1; or 0 for the matrix, where the members add up to `level` at most."""
        return self._number * (self.total > level)

    def margin(self, values: np.ndarray, level: float) -> np.ndarray:
        """A continuous function that is positive in the cells that the member with these values owns."""
        rival = np.where(values == self.first, self.second, self.first)
        return np.minimum(values - rival, self.total - level)
