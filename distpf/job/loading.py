"""Jobs from files and dictionaries, and back to TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from distpf.job import stored
from distpf.job.overrides import apply_overrides
from distpf.job.schema import Job, build_job
from distpf.job.toml_text import read_tables


def read_job(path: Path) -> tuple[dict[str, Any], str, Path]:
    """The tables, the name and the file of a job. A run may be a copy, so its output.directory goes."""
    if source := stored.find(path):
        tables = apply_overrides(read_tables(source), {"output.directory": None})
        return tables, stored.run_name(source.parent), source
    return read_tables(path), path.stem, path


def job_from_dict(tables: Mapping[str, Any], name: str = "job") -> Job:
    """Validate a job given as the tables of a job file. Paths are relative to the working directory."""
    return build_job(tables, name, None)


def dump_job(job: Job) -> str:
    """TOML that loads back as an equal job."""
    return _dump(job.tables())


def dump_stored_job(job: Job) -> str:
    """A run's job.toml. It names no directory, so that no copy of it leads back to the original."""
    follows = job.time.step == "auto" and "rtol" not in job.solver.model_fields_set
    version = stored.FORMAT_VERSION if follows or None in (job.scheme.stabilizer, job.scheme.c0) else 1
    return stored.heading(version) + _dump(apply_overrides(job.tables(), {"output.directory": None}))


def _dump(tables: Mapping[str, Mapping[str, Any]], within: str = "") -> str:
    parts = []
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
        lines = [
            f"{_toml_key(key)} = {toml_value(value)}\n" for key, value in table.items() if key not in inner
        ]
        if lines or not inner:
            parts.append(f"[{within}{_toml_key(name)}]\n" + "".join(lines))
        if inner:
            parts.append(_dump(inner, f"{within}{_toml_key(name)}."))
    return "\n".join(parts)


def _toml_key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def toml_value(value: Any) -> str:
    if isinstance(value, list):  # tomli_w would give each item a line
        return f"[{', '.join(toml_value(item) for item in value)}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
