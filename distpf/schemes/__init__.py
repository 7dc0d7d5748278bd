"""The time step: EQ and SAV, constraints, repairs and step-size control."""

from distpf.schemes.stepper import Report, Stepper

__all__ = ["Report", "Stepper"]
