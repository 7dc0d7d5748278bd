"""An energy written in the job file's formula language, split into definitions that keep to its limits."""

import math
import re
import textwrap
from collections import Counter
from typing import Any

from symengine import Add, Mul, Piecewise, Pow, Symbol

from distpf.calphad.energy import PRESSURE, Energy, fraction
from distpf.errors import InputError
from distpf.expressions import Formula, FormulaError, Scope
from distpf.job.limits import MAX_DEFINITIONS

_LINE = 200  # characters in a part of a sum, for the reader's sake; a formula may have ten times as many
_WORTH_A_NAME = 30
_ROOM = 298.15
_INFIX = {"StrictLessThan": " < ", "LessThan": " <= ", "And": " and ", "Or": " or "}
_FUNCTIONS = {"log": "log", "exp": "exp", "Abs": "abs"}


def define_table(energy: Energy, source: str) -> str:
    solvent, *solutes = (str(fraction(element)) for element in energy.elements)
    stem = re.sub("[^a-z0-9]+", "_", energy.phase.lower())[:26]
    writer, total = _Splitter(f"g_{stem}", [*energy.parts.values(), energy.total]), f"g_{stem}"
    for name, part in energy.parts.items():
        writer.define(f"{total}_{name}", writer.text(part))
    names = {Symbol(name): Symbol(f"{total}_{name}") for name in energy.parts}
    writer.define(total, writer.text(energy.total.xreplace(names)))
    formulas = {solvent: " - ".join(["1", *solutes]), **writer.definitions}
    _require_the_limits(formulas, total, solutes)

    heading = (
        f"{total} is the Gibbs energy of {energy.phase} in {source}, in J for a mole of atoms, at "
        f"{PRESSURE:g} Pa. Divide it by the molar volume for model.potential."
    )
    if energy.drops_vacancies:
        heading += " Vacancies on the solvent's sublattice are left out."
    lines = [*textwrap.wrap(heading, 100, initial_indent="# ", subsequent_indent="# "), "[define]"]
    lines.append(f"T = {_ROOM}  # in K: set your own")
    if len(solutes) == 1:
        lines.append(f'{solutes[0]} = "phi"  # the mole fraction: with [fields], name yours')
    else:
        lines.append(f"# The mole fractions {', '.join(solutes)} are to be fields, or definitions in them.")
    return "\n".join([*lines, *(f'{name} = "{text}"' for name, text in formulas.items())])


class _Splitter:
    """Gives a name to each choice, to each long sum that recurs, and to the parts of a longer one."""

    def __init__(self, stem: str, expressions: list[Any]) -> None:
        self.definitions: dict[str, str] = {}
        self._stem, self._names = stem, dict[str, str]()
        self._uses: Counter[Any] = Counter()
        for expression in expressions:
            self._count(expression)

    def define(self, name: str, text: str) -> None:
        self.definitions[name] = text

    def text(self, x: Any) -> str:
        kind = type(x).__name__
        if x.is_Symbol:
            return str(x)
        if x.is_number:
            return repr(_real(x)).removesuffix(".0")
        if isinstance(x, Add):
            text = self._sum(sorted(map(self.text, x.args), key=lambda term: (len(term), term)))
            return self._named(text) if self._uses[x] > 1 and len(text) > _WORTH_A_NAME else text
        if isinstance(x, Mul):
            factors = [y for y in x.args if not (y.is_number and _real(y) == 1)]
            return self._product(factors) if len(factors) > 1 else self.text(factors[0])
        if isinstance(x, Pow):
            return self._product([x])
        if isinstance(x, Piecewise):
            return self._named(self._choice(x.args))
        if kind in _INFIX:
            operands = [f"({self.text(y)})" if type(y).__name__ == "Or" else self.text(y) for y in x.args]
            return _INFIX[kind].join(sorted(operands) if kind in ("And", "Or") else operands)
        if kind in _FUNCTIONS:
            return f"{_FUNCTIONS[kind]}({self.text(x.args[0])})"
        raise InputError(
            f"--phase: its energy uses {kind}, which formulas do not have. Choose another phase."
        )

    def _count(self, x: Any) -> None:
        self._uses[x] += 1
        if self._uses[x] == 1:
            for argument in x.args:
                self._count(argument)

    def _named(self, text: str) -> str:
        if text not in self._names:
            self._names[text] = f"{self._stem}_{len(self._names) + 1}"
            self.define(self._names[text], text)
        return self._names[text]

    def _sum(self, terms: list[str]) -> str:
        parts = [terms[0]]
        for term in terms[1:]:
            if len(parts[-1]) + len(term) > _LINE:
                parts.append(term)
            else:
                parts[-1] += f" - {term[1:]}" if term.startswith("-") else f" + {term}"
        return parts[0] if len(parts) == 1 else self._sum([self._named(part) for part in parts])

    def _product(self, factors: Any) -> str:
        number, above, below = 1.0, list[str](), list[str]()
        for x in factors:
            if x.is_number:
                number *= _real(x)
            elif not isinstance(x, Pow):
                above.append(self._operand(x))
            elif str(x.args[0]) == "E":
                above.append(f"exp({self.text(x.args[1])})")
            else:
                base, power = x.args
                is_divisor = power.is_number and _real(power) < 0
                exponent = self._operand(-power if is_divisor else power)
                text = self._operand(base) + (f"^{exponent}" if exponent != "1" else "")
                if isinstance(base, Add) and len(base.args) == 2 and exponent in ("5", "6", "7", "8"):
                    # The magnetic term raises a Redlich-Kister sum to the 25th, and nested powers multiply.
                    text = f"({self._operand(base)}^4*{self._operand(base)}^{int(exponent) - 4})"
                (below if is_divisor else above).append(text)
        size = [repr(abs(number)).removesuffix(".0")] if abs(number) != 1 or not above else []
        return "-" * (number < 0) + "/".join(["*".join([*size, *sorted(above)]), *sorted(below)])

    def _operand(self, x: Any) -> str:
        text = self.text(x)
        if len(text) > _LINE / 2:
            return self._named(text)
        return text if re.fullmatch(r"[\w.]+|\w+\([^()]*\)", text) else f"({text})"

    def _choice(self, arguments: Any) -> str:
        """A Piecewise lists values and conditions in turn. Where none holds it is 0."""
        if not arguments:
            return "0"
        value, condition, *others = arguments
        if type(condition).__name__ == "BooleanTrue":
            return self.text(value)
        texts = [self.text(value), self._choice(others)]
        chosen, other = (self._named(text) if len(text) > _LINE / 2 else text for text in texts)
        return f"if({self.text(condition)}, {chosen}, {other})"


def _real(number: Any) -> float:
    """SymEngine takes (−0.9)^−1.0 for complex, with an imaginary part of round-off."""
    value = complex(number)
    if not abs(value.imag) <= 1e-12 * abs(value.real) < math.inf:
        raise InputError(f"--phase: its energy holds the number {number}. Correct the database.")
    return value.real


def _require_the_limits(formulas: dict[str, str], total: str, solutes: list[str]) -> None:
    """As a job would, with T and a definition of each mole fraction."""
    if (count := len(formulas) + 1 + len(solutes)) > MAX_DEFINITIONS:
        raise InputError(
            f"--elements: this energy needs {count} definitions, and a job may have {MAX_DEFINITIONS}. "
            "Choose fewer elements."
        )
    scope = Scope((("T", _ROOM), *formulas.items(), *((name, "phi") for name in solutes)))
    try:
        Formula(f"{total}/1e-5", ["phi"], scope, may_be_undefined=True)
    except FormulaError as error:
        cause = str(error).rpartition(". ")[0]
        raise InputError(
            f"--elements: no job could hold this energy: {cause}. Choose fewer elements."
        ) from None
