"""What a family with count = "grains" can go with. Each rule raises BadKey with the whole dotted key."""

from distpf.expressions import Formula
from distpf.expressions.tree import EACH_NUMBER, sums, symbols
from distpf.job.field_tables import ANGLE, FieldTable, formula_of, measured, written_formulas
from distpf.job.initial import Grains, NoStart
from distpf.job.limits import MAX_GRAINS
from distpf.job.tables import Tables
from distpf.job.values import BadKey

_OR_DENSE = "or give the family a number as its count"


def check(job: Tables, every: tuple[FieldTable, ...]) -> None:
    sparse = [group for group in every if group.is_sparse]
    if len(sparse) > 1:
        raise BadKey(sparse[1].key("count"), f'only one family can be "grains", and {sparse[0].name} is.')
    for group in every:
        if group.is_sparse:
            _check_keys(job, group, every)
            _check_formulas(job, group)
        else:
            _check_dense(group)


def _check_dense(group: FieldTable) -> None:
    def refuse(key: str, other: str = "Remove it") -> None:
        raise BadKey(group.key(key), f'needs {group.key("count")} = "grains". Set that. {other} otherwise.')

    if group.boundaries:
        refuse("boundaries")
    if isinstance(start := group.initial, Grains):
        for key in ("orientations", "texture"):
            if getattr(start, key):
                refuse(f"initial.{key}")
        if start.path and start.seed:
            raise BadKey(
                group.key("initial.seed"), "is for random grains, and path gives a map of them. Remove one."
            )
        if (start.count or 0) > MAX_GRAINS:
            refuse("initial.count", f"It must be at most {MAX_GRAINS}")


def _check_keys(job: Tables, group: FieldTable, every: tuple[FieldTable, ...]) -> None:
    def refuse(key: str, fix: str = "Remove it") -> None:
        raise BadKey(key, f'cannot go with {group.key("count")} = "grains". {fix}, {_OR_DENSE}.')

    assert job.fields
    own = job.fields[group.name]
    if own.equation != "allen-cahn":
        refuse(group.key("equation"), 'Use "allen-cahn"')
    for key, is_set in {
        "constraint": own.constraint != "none",
        "sum_to_one": own.sum_to_one,
        "source": own.source is not None,
        "noise": own.noise,
        "anisotropy": own.anisotropy is not None,
    }.items():
        if is_set:
            refuse(group.key(key))
    for side, wall in own.walls or ():
        for key in wall.given if wall else ():
            refuse(group.key(f"walls.{side}.{key}"))
    for other in (other for other in every if other.has_directed_mobility):
        refuse(other.key("mobility"), "Write it without the normal")
    if job.elasticity:
        refuse("elasticity")
    if group.mobility == 0:
        refuse(group.key("mobility"), "Make it greater than 0")
    if not group.gamma1:
        refuse(group.key("gamma1"), "Make it greater than 0")
    if group.wells[0]:
        refuse(group.key("wells"), "A grain is 0 where it is absent, so put the lower well at 0")
    if not isinstance(group.initial, Grains | NoStart):
        refuse(group.key("initial.kind"), 'Use "grains"')
    if job.noise:
        refuse("noise", "Give the other fields a noise of their own")
    if job.scheme.method == "eq":
        refuse("scheme.method", 'Use "sav"')
    if "relaxing" in job.grid.boundary:
        refuse("grid.boundary", 'Use "no-flux" for "relaxing"')
    if job.analysis and job.analysis.threshold is not None and measured(job, every)[2] is group:
        refuse("analysis.threshold")
    for name in set(group.stored) & set(job.fields):
        raise BadKey(f"fields.{name}", f"is the name of what snapshots hold of {group.name}. Choose another.")
    if group.boundaries and ANGLE in {*job.fields, *(job.define or ())}:
        where = "fields" if ANGLE in job.fields else "define"
        raise BadKey(f"{where}.{ANGLE}", f"is the misorientation in {group.key('boundaries')}. Rename yours.")


def _check_formulas(job: Tables, group: FieldTable) -> None:
    """Grains come and go, so no formula can tell one from another."""
    for written in written_formulas(job):
        formula = formula_of(job, written.text)
        named = sorted(formula.used.intersection(group.members))
        is_own = written.key == group.key("mobility")
        if named or _numbers_them(formula, group) or (is_own and "i" in formula.free):
            raise BadKey(
                written.key,
                f'names {named[0] if named else "i"}, but with {group.key("count")} = "grains" all members '
                f"are alike. Write it in sum({group.name}^2) and the like, {_OR_DENSE}.",
            )


def _numbers_them(formula: Formula, group: FieldTable) -> bool:
    return any(one.family == group.name and EACH_NUMBER in symbols(one.term) for one in sums(formula.tree))
