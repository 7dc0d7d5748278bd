"""The rules that tie [elasticity] to the other tables. Each raises BadKey with the whole dotted key."""

from distpf.job.elasticity import COMPONENTS, TENSORS
from distpf.job.field_tables import formula_of, member_list
from distpf.job.tables import Tables
from distpf.job.values import BadKey


def check_elasticity(job: Tables) -> None:
    if (table := job.elasticity) is None:
        if job.output.stress:
            raise BadKey("output.stress", "needs an [elasticity] table. Add one, or remove this.")
        return
    if job.grid.shape_key:
        raise BadKey(
            f"grid.{job.grid.shape_key}",
            "cannot go with [elasticity], which fills the whole box. For a pore or a free surface, make the "
            'stiffness a thousand times softer there: by a formula, or by a field with equation = "fixed".',
        )
    walled = {name: kind for name, kind in zip("xyz", job.grid.boundary, strict=False) if kind != "periodic"}
    for tensor in TENSORS:
        for name, text in table.components(tensor).items():
            axes = sorted(walled.keys() & set(name))
            if name[0] != name[1] and axes and formula_of(job, text).constant != 0:
                raise BadKey(
                    table.key(tensor, name),
                    f'is a shear, and the "{walled[axes[0]]}" walls of the {axes[0]} axis are mirrors, which '
                    f'would reverse it. Make grid.boundary "periodic" along {" and ".join(axes)}.',
                )
    stored = {f"stress_{name}" for name in COMPONENTS if job.output.stress}
    for name in sorted(stored & {*member_list(job), *(job.fields or ())}):
        raise BadKey(f"fields.{name}", "is the name of a stress in snapshots. Choose another.")
