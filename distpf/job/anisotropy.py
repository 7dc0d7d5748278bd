"""What an anisotropy may name, and what neither it nor a mobility in the normal can go with."""

from distpf.expressions import Formula
from distpf.expressions.tree import NORMAL
from distpf.job.field_tables import FieldTable
from distpf.job.tables import Tables
from distpf.job.values import BadKey


def check_anisotropy(job: Tables, group: FieldTable) -> None:
    if group.anisotropy:
        _check_names(group.key("anisotropy"), group.anisotropy)
        _refuse(group.key("anisotropy"), "", _against_anisotropy(job, group))
    if group.has_directed_mobility:
        _refuse(group.key("mobility"), "uses the normal, and so ", _against_mobility(job, group))


def _check_names(key: str, formula: Formula) -> None:
    for name in sorted(NORMAL.keys() & (formula.definitions | formula.used)):
        raise BadKey(
            key, f"uses {name}, which in this job is not the normal but a name of its own. Rename that."
        )
    for name in sorted(formula.used - {*NORMAL.values(), "i"}):
        raise BadKey(
            key, f"depends on {name}. It may use only nx, ny, nz, defined numbers and, in a family, i."
        )


def _against_anisotropy(job: Tables, group: FieldTable) -> dict[str, object]:
    is_bare = job.scheme.quadratization == "natural" and job.scheme.method == "sav"
    return {
        f"{group.key('gamma1')} = 0, which leaves no gradient energy": not group.gamma1,
        f"the shape of grid.{job.grid.shape_key}, whose surface it does not follow": job.grid.shape_key,
        'grid.boundary = "relaxing", whose law is for an isotropic energy': "relaxing" in job.grid.boundary,
        'scheme.quadratization = "natural" under SAV, whose radicand it could make negative': is_bare,
        **{
            f"{group.key(f'walls.{side}.{key}')}, whose energy is for an isotropic interface": key in wall
            for side, wall in group.walls.items()
            for key in ("contact_angle", "value")
        },
    }


def _against_mobility(job: Tables, group: FieldTable) -> dict[str, object]:
    is_thermal = job.noise and job.noise.temperature and group.amplitude is None
    return {
        f"the shape of grid.{job.grid.shape_key}, beside which there is none": job.grid.shape_key,
        f"{group.key('sum_to_one')}, whose members need one mobility": group.sum_to_one,
        "noise.temperature, whose drift it lacks (a field's own noise.amplitude works)": is_thermal,
    }


def _refuse(key: str, why: str, obstacles: dict[str, object]) -> None:
    for obstacle in filter(obstacles.get, obstacles):
        raise BadKey(key, f"{why}cannot go with {obstacle}. Remove one of them.")
