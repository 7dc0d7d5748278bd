"""The job as a whole: made from tables, changed, and turned back into them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError, model_validator

from distpf import advice, display
from distpf.errors import InputError
from distpf.job import rules
from distpf.job.derived import formulas_in, work_out_numbers
from distpf.job.field_tables import FieldTable, field_tables, formula_of, unused_definitions
from distpf.job.fields import Fields, SharedModel
from distpf.job.initial import NoStart
from distpf.job.keys import copy_with, flatten
from distpf.job.messages import explain
from distpf.job.overrides import Added, apply_overrides, read_overrides
from distpf.job.stored import find as find_stored
from distpf.job.tables import Tables
from distpf.job.values import BadKey
from distpf.spelling import match, suggest


class Job(Tables):
    """A validated job. Its attributes are the job file's tables, and theirs are its keys."""

    _derived: dict[str, Any] = PrivateAttr(default_factory=dict)  # numbers as written in terms of [define]
    _name: str = PrivateAttr("job")
    _source: Path | None = PrivateAttr(None)

    @property
    def name(self) -> str:
        """The job file's stem."""
        return self._name

    @property
    def source(self) -> Path | None:
        """The job file, if there was one."""
        return self._source

    def replace(self, settings: Mapping[str, Any]) -> "Job":
        """A validated copy with dotted keys changed, as in `{"time.end": 2.0}`. None restores a default."""
        tables = self.tables()
        if "wells" not in self.model.model_fields_set:  # a new potential may have others
            tables["model"].pop("wells", None)
        for key in ("origin", "boundary"):  # one value for all axes also serves another number of them
            if isinstance(tables["grid"][key], list) and len(set(tables["grid"][key])) == 1:
                tables["grid"][key] = tables["grid"][key][0]
        return build_job(apply_overrides(tables, read_overrides(settings)), self.name, self.source)

    def tables(self) -> dict[str, dict[str, Any]]:
        """The job as the plain values of a TOML file. Keys that are not set are left out."""
        return apply_overrides(self._tables_in_numbers(), self._derived)

    def _tables_in_numbers(self) -> dict[str, dict[str, Any]]:
        tables = self.model_dump(mode="json", exclude_none=True, exclude={"grid": {"inside"}})
        if self.grid.inside is not None:  # it may be an array, which has no such form
            tables["grid"]["inside"] = self.grid.inside
        if not self.fields and self.model.leaves_wells_open:
            del tables["model"]["wells"]
        if "rtol" not in self.solver.model_fields_set:  # then it follows time.step
            del tables["solver"]["rtol"]
        for table in tables["fields"].values() if self.fields else [tables]:
            if len(table["initial"].get("radius", ())) == 1:
                (table["initial"]["radius"],) = table["initial"]["radius"]
            if not table["initial"]:
                del table["initial"]
        return tables

    def settings(self) -> dict[str, Any]:
        """The same under dotted keys."""
        return _dotted(self.tables())

    def __repr__(self) -> str:
        return f"<Job {self.name}: {outline(self)}>"

    def _repr_html_(self) -> str:
        return display.card(repr(self)[1:-1], display.keys_by_table(self.settings()))

    # Where a job was read from is no part of what it asks for.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @model_validator(mode="after")
    def _check(self) -> "Job":
        rules.check(self)
        return self


class _JobWithFields(Job):
    """What belongs to one field is absent from `model` and `initial`, so it cannot be read by mistake."""

    model: SharedModel = SharedModel()  # type: ignore[assignment]
    fields: Fields
    initial: None = None  # type: ignore[assignment]

    @classmethod
    def complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key, example in (("initial", "initial"), ("walls", "walls.y_low")):
            if key in table:
                raise BadKey(key, f"is for a job of one field. Give each its own: [fields.NAME.{example}].")
        return table


def effective_settings(job: Job) -> dict[str, Any]:
    """What the job asks for, however it came by its numbers.

    A key has its value rather than its formula, and a definition is left out if it only gives such values.
    """
    spent = {f"define.{name}" for name in unused_definitions(job)}
    return {key: value for key, value in _dotted(job._tables_in_numbers()).items() if key not in spent}


def _dotted(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flatten(tables) if value != {}}


def outline(job: Job) -> str:
    """A job in a few words."""
    counts = {
        group.name: "grains of" if group.is_sparse else f"{group.count} x" for group in field_tables(job)
    }
    fields = [f"{counts[name]} {name}" if own.count else name for name, own in (job.fields or {}).items()]
    cells = " x ".join(map(str, job.grid.cells))
    return f"{' + '.join(fields) or job.model.equation}, {cells} cells, to t = {job.time.end:g}"


def require_start(job: Job) -> Job:
    for group in field_tables(job):
        if isinstance(group.initial, NoStart):
            table = group.key("initial")
            other = advice.either(
                "; `distpf init two-drops` writes an example. Only distpf.Simulation(job, initial=array) "
                "and distpf.run can do without one",
                ", or give an array, as in distpf.Simulation(job, initial=array)",
            )
            raise InputError(
                f"{job.source or job.name}: {table}: is missing. Add {'a' if job.fields else 'an'} [{table}] "
                f"table{other}."
            )
    return job


def require_job(job: object, needs_start: bool = True) -> Job:
    if not isinstance(job, Job):
        raise InputError(f"expected a job, not {job!r}; make one with distpf.load_job(path or mapping)")
    return require_start(job) if needs_start else job


def without_starts(job: Job, given: Iterable[FieldTable]) -> Job:
    tables = [group.key("initial") for group in given]
    job = copy_with(job.model_copy(), dict.fromkeys(tables, NoStart()))
    job._derived = {key: text for key, text in job._derived.items() if key.rpartition(".")[0] not in tables}
    return job


def build_job(tables: Mapping[str, Any], name: str, source: Path | None, label: str | None = None) -> Job:
    """Validate `tables`. A message begins with `label`, by default the file's name."""
    output = tables.get(match("output", tables) or "output", {})
    home = None
    if isinstance(output, Mapping) and not match("directory", output):
        home = source.parent.absolute() if source and find_stored(source) else None
        tables = apply_overrides(tables, {"output.directory": Path("runs", "job" if home else name)})
    has_fields = tables.get(match("fields", tables) or "fields") is not None
    try:
        _check_added_fields(tables)
        numeric, derived = work_out_numbers(tables)
        job = (_JobWithFields if has_fields else Job).model_validate(
            numeric, context={"folder": source.parent if source else Path()}
        )
        job._derived = derived
        _check_undefined_definitions(job)
        _check_added_definitions(tables, job)
    except ValidationError as error:
        raise InputError(f"{label or source or name}: {explain(error, has_fields)}") from None
    except BadKey as error:
        raise InputError(f"{label or source or name}: {error.key}: {error}") from None
    if home:  # not validated as typed text: it exists, whatever its name
        job = copy_with(job, {"output.directory": home})
    job._name, job._source = name, source
    return job


def idle_definitions(job: Job) -> list[str]:
    """The names in [define] that nothing uses."""
    return unused_definitions(job, formulas_in(list(job._derived.values()), job.define or ()))


def _check_undefined_definitions(job: Job) -> None:
    """Those that are in use have been judged there, since `if` may keep them out of the way."""
    for name in job.define or ():
        if (fault := formula_of(job, name).fault) and name in idle_definitions(job):
            raise BadKey(f"define.{name}", fault.removeprefix(f"in define.{name}, "))


def _check_added_fields(tables: Mapping[str, Any]) -> None:
    for name, table, others in _added(tables, "fields"):
        if not match("equation", table):
            fix = suggest(name, others) if others else "It has no [fields]: set the key in [model]."
            raise BadKey(f"fields.{name}", f"is not a field of this job. {fix}")


def _check_added_definitions(tables: Mapping[str, Any], job: Job) -> None:
    for name, _, others in _added(tables, "define"):
        if name in idle_definitions(job):
            fix = suggest(name, others) if others else "Use it in a formula, or leave it out."
            raise BadKey(f"define.{name}", f"is not in [define], and no formula uses it. {fix}")


def _added(tables: Mapping[str, Any], key: str) -> list[tuple[str, Any, list[str]]]:
    """What overrides have added to a table of names; each with its value and the names that were there."""
    table = tables.get(match(key, tables) or key)
    if not isinstance(table, Mapping):
        return []
    others = [str(name) for name in table if not isinstance(name, Added)]
    return [(name, value, others) for name, value in table.items() if isinstance(name, Added)]
