"""A formula's value by way of the code that a kernel would get."""

from distpf.expressions.algebra import simplified
from distpf.expressions.source import NAMESPACE, printed
from distpf.expressions.tree import EACH, EACH_NUMBER, Sum


def value_in_code(tree, families=None, **values):
    """`families` has the members' values, for sums."""

    def run(expression, known):
        def code_of(symbol):
            if isinstance(symbol, Sum):
                members = enumerate(families[symbol.family], 1)
                total = sum(run(symbol.term, known | {EACH: x, EACH_NUMBER: i}) for i, x in members)
            return f"({float(total if isinstance(symbol, Sum) else known[symbol])!r})"

        lines, (value,) = printed([expression], code_of)
        names = dict(NAMESPACE)
        exec("\n".join(lines), names)
        return eval(value, names)

    return run(simplified(tree), values)
