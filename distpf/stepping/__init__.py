"""The step: its auxiliary, its measurement, and the control of its size."""
