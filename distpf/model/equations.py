"""The equations of motion: ∂φ/∂t = −G μ, with μ = δF/δφ.

Allen-Cahn has G = M, and Cahn-Hilliard has G = −∇·(M ∇). Diffusion has the second G with M = D, and
μ = φ whatever the energy is. A fixed field has G = 0.
"""

from typing import NamedTuple


class EquationOfMotion(NamedTuple):
    abbreviation: str
    is_conserved: bool  # G is a divergence, so the field's integral changes only by what is let in
    is_pushed: bool = True  # by the free energy
    moves: bool = True

    @property
    def unknowns(self) -> int:
        """How many a cell has in an assembled system: φ, and μ where G takes its derivatives."""
        return 2 if self.is_conserved else 1

    def operator(self, k2: float) -> float:
        """G/M on a wave whose wavenumber has the square `k2`."""
        return k2 if self.is_conserved else 1.0


EQUATIONS = {
    "allen-cahn": EquationOfMotion("AC", is_conserved=False),
    "cahn-hilliard": EquationOfMotion("CH", is_conserved=True),
    "diffusion": EquationOfMotion("diffusion", is_conserved=True, is_pushed=False),
    "fixed": EquationOfMotion("fixed", is_conserved=False, is_pushed=False, moves=False),
}
