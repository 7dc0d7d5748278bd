"""The one way in which what a step carries to the next goes into a checkpoint, and comes back."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

from distpf.errors import InputError
from distpf.grid.layout import Piece

Read = Callable[[str, Piece], bool]  # fills a piece from the stored array of that name, if there is one


class State:
    """Stored names can never change. A number that an older checkpoint lacks keeps its first value."""

    NUMBERS: ClassVar[Mapping[str, str]] = {}  # a stored name, and the attribute that holds it
    inner: Sequence["State"] = ()
    prefix = ""  # of its stored names, where each of several fields has one

    def arrays(self) -> dict[str, Piece]:
        return {}

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        scalars.update(
            {self.prefix + name: getattr(self, attribute) for name, attribute in self.NUMBERS.items()}
        )
        pieces.update({self.prefix + name: piece for name, piece in self.arrays().items()})
        for state in self.inner:
            state.save(scalars, pieces)

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        stored = {held: self.prefix + name for name, held in self.NUMBERS.items()}
        vars(self).update({held: scalars[name] for held, name in stored.items() if name in scalars})
        for name, piece in self.arrays().items():
            if not read(self.prefix + name, piece):
                raise InputError(
                    f"the checkpoint has no {self.prefix}{name}, so it is not one of this job's scheme"
                )
        for state in self.inner:
            state.restore(scalars, read)
