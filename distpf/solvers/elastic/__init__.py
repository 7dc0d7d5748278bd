"""Mechanical equilibrium: `uniform` finds it by transforms, and `varying` by conjugate gradients."""
