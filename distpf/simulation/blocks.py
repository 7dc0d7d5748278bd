"""A rank's blocks of the fields, as a user sees them."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from distpf.job.fields import listed
from distpf.model import model_of
from distpf.model.selection import select
from distpf.simulation.setup import Setup


class Blocks(Mapping[str, np.ndarray]):
    """By member: read-only, without absent axes, and NaN outside a shape. A family's name gives a stack."""

    def __init__(self, present: Callable[[], Setup]) -> None:
        self._present, self._counts = present, model_of(present().job).stored  # an update replaces the set-up

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(f"there is no field {name}; the job has {listed(self._counts)}")
        values = select(self._counts, name, self._block, "the job")
        values.flags.writeable = False
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._counts or name in self._present().stepper.fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._present().stepper.fields)

    def __len__(self) -> int:
        return len(self._present().stepper.fields)

    def __repr__(self) -> str:
        return f"<fields {listed(self._counts)}>"

    def _block(self, member: str) -> np.ndarray:
        grid, block = self._present().grid, self._present().stepper.fields[member]
        if grid.domain is not None:
            block = np.where(grid.domain.inside, block, np.nan)
        return block[(0,) * (3 - grid.ndim)]
