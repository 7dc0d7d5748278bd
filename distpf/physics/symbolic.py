"""A job's formulas as sympy expressions, and their derivatives along one member of a field or a family.

A sum over a family is one symbol, and is differentiated by the chain rule. So no expression grows with the
size of a family, and the work on it is linear in that size.
"""

from collections.abc import Iterator
from typing import Any

import sympy

from distpf.job import Job
from distpf.job.groups import Group, formula_of, groups, parameters

Expr = Any


def real(name: str) -> Expr:
    return sympy.Symbol(name, real=True)


OWN, NUMBER = real("u"), real("i")  # the member at hand, and its number
EACH, EACH_NUMBER = real("v"), real("j")  # the same inside a sum
TIME = real("time")
AXES = {axis: real(f"along_{axis}") for axis in "xyz"}


def derivative(expression: Expr, symbol: Expr) -> Expr:
    slope = sympy.diff(expression, symbol).replace(sympy.DiracDelta, lambda *_: 0)  # kinks carry no force
    # sympy cannot tell that a logarithm's argument is positive, so abs() would bring in complex parts.
    return slope.replace(sympy.re, lambda x: x).replace(sympy.im, lambda x: 0).doit()


class Algebra:
    """Groups are known by their places in the job.

    No symbol keeps a user's name, which code might clash with.
    """

    def __init__(self, job: Job) -> None:
        self._job, self.groups = job, groups(job)
        self.parameters = [real(f"number_{place}") for place in range(len(parameters(job)))]
        self.named: dict[
            Expr, tuple[int, int]
        ] = {}  # a field or one member: its group, and its place in that
        self.sums: dict[Expr, tuple[int, Expr]] = {}  # its group, and its term
        self.constants: dict[tuple[int, str], Expr] = {}  # each group's a, b and stabilizer
        self._whole: set[Expr] = set()

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self.groups)))

    def parse(self, text: float | str, own: Group | None = None) -> Expr:
        """`own` is the family that may stand outside a sum."""
        formula = formula_of(self._job, text)
        names = {"t": TIME, **AXES, **dict(zip(parameters(self._job), self.parameters, strict=True))}
        for place, group in enumerate(self.groups):
            names |= {
                name: self.member(place, n) for n, name in enumerate(group.members) if name in formula.used
            }
        outer = {real(name): symbol for name, symbol in names.items()}

        def total(term: Expr) -> Expr:
            place = next(
                n for n, group in enumerate(self.groups) if group.count and term.has(real(group.name))
            )
            inner = {real(self.groups[place].name): EACH, real("i"): EACH_NUMBER}
            return self.sum(place, term.xreplace(outer | inner))

        expression = formula.to_sympy()
        sums = {call: total(call.args[0]) for call in sympy.ordered(expression.atoms(sympy.Function("sum")))}
        return expression.xreplace(outer | sums | ({real(own.name): OWN} if own and own.count else {}))

    def member(self, group: int, place: int = 0) -> Expr:
        self.named[symbol := real(f"field_{group}_{place}")] = (group, place)
        return symbol

    def own(self, group: int) -> Expr:
        return OWN if self.groups[group].count else self.member(group)

    def square(self, group: int) -> Expr:
        return self.sum(group, EACH**2) if self.groups[group].count else self.member(group) ** 2

    def constant(self, group: int, name: str) -> Expr:
        return self.constants.setdefault((group, name), real(f"{name}_{group}"))

    def whole(self, expression: Expr) -> Expr:
        """Mark it as the same for every member, so that it is worked out once."""
        self._whole.add(expression)
        return expression

    def is_whole(self, expression: Expr) -> bool:
        return expression in self._whole

    def sum(self, group: int, term: Expr) -> Expr:
        known = next((symbol for symbol, meaning in self.sums.items() if meaning == (group, term)), None)
        if term == 0 or known is not None:
            return term if term == 0 else known
        self.sums[symbol := real(f"sum_{len(self.sums)}")] = (group, term)
        return symbol

    def slope(self, expression: Expr, group: int) -> Expr:
        """Along the member at hand."""
        if not self.groups[group].count:
            return self._along(expression, self.member(group))
        slope = derivative(expression, OWN)
        for symbol, (_, term) in self._sums_in(expression, group):
            slope += derivative(expression, symbol) * _at_hand(derivative(term, EACH))
        for symbol, (owner, place) in list(self.named.items()):
            if owner == group:
                slope += (1 - sympy.Min(1, abs(NUMBER - place - 1))) * self._along(expression, symbol)
        return slope

    def curvature(self, slope: Expr, group: int) -> Expr:
        """Gershgorin's bound on the Hessian from this member's row, with each field in units of its span."""
        bound, spans = self.slope(slope, group), [self.constant(g, "b") - self.constant(g, "a") for g in self]
        for symbol, (owner, _) in list(self.named.items()):
            if owner != group or self.groups[group].count:
                bound += abs(self._along(slope, symbol)) * spans[owner] / spans[group]
        for symbol, (owner, term) in self._sums_in(slope):
            pull = abs(derivative(term, EACH))
            others = self.sum(owner, pull) - (_at_hand(pull) if owner == group else 0)
            bound += abs(derivative(slope, symbol)) * others * spans[owner] / spans[group]
        return bound

    def groups_in(self, expression: Expr) -> set[int]:
        inner = [{group} | self.groups_in(term) for _, (group, term) in self._sums_in(expression)]
        return {group for symbol, (group, _) in self.named.items() if expression.has(symbol)}.union(*inner)

    def _along(self, expression: Expr, named: Expr) -> Expr:
        slope = derivative(expression, named)
        for symbol, (group, term) in self._sums_in(expression):
            slope += derivative(expression, symbol) * self.sum(group, derivative(term, named))
        return slope

    def _sums_in(self, expression: Expr, group: int | None = None) -> list[tuple[Expr, tuple[int, Expr]]]:
        return [
            (s, meaning)
            for s, meaning in self.sums.items()
            if expression.has(s) and group in (None, meaning[0])
        ]


def _at_hand(term: Expr) -> Expr:
    return term.xreplace({EACH: OWN, EACH_NUMBER: NUMBER})
