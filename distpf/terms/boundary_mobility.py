"""The factor that the boundaries in a cell put on a sparse family's mobility."""

from distpf.model.boundaries import pair_laws
from distpf.terms.part import Part, Step
from distpf.workspace.grains import Grains
from distpf.workspace.shared import Workspace


class BoundaryMobility(Part):
    """It acts after the family's `Mobility`."""

    def __init__(self, work: Workspace, grains: Grains) -> None:
        super().__init__(work)
        self._grains, self._values = grains, work.stack(has_entries=True)
        self._factors = pair_laws(work.job, grains.settings).mobility

    def linearise(self, step: Step) -> None:
        grains, row = self._grains, self._grains.row
        operator, values = step.systems[row].operator, self._values.blocks[row]
        (least, most), is_even = operator.mobility_range, isinstance(operator.mobility, float)
        now, previous = (level[row] for level in self._history.last_two())
        factors = self._factors * (most if is_even else 1.0)
        grains.pairs.mean(values.ravel(), (now, previous), step.w, factors, grains.settings.wells[1])
        if not is_even:
            values *= operator.mobility
        operator.mobility = values
        operator.mobility_range = least * self._factors.min(), most * self._factors.max()
