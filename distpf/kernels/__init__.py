"""The passes over the grid that are compiled for the formulas of a model."""
