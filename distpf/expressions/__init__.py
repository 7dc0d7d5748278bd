"""Formulas: one parser makes a tree, which is differentiated, evaluated, bounded or printed as code.

Importing this loads neither numpy nor MPI.
"""

from distpf.expressions.formula import Formula
from distpf.expressions.operations import FUNCTIONS
from distpf.expressions.parser import Scope
from distpf.expressions.text import FormulaError, plain_name

__all__ = ["FUNCTIONS", "Formula", "FormulaError", "Scope", "plain_name"]
