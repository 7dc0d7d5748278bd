"""The commented job files that ship with distpf."""

import os
from pathlib import Path

from distpf.errors import InputError
from distpf.job.field_tables import input_files
from distpf.job.sweep import load_sweep
from distpf.spelling import match, show, suggest

_PACKAGE = Path(__file__).resolve().parent.parent


def examples() -> dict[str, Path]:
    """The examples by name. A wheel carries them inside the package; a checkout has them in jobs/."""
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "jobs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def summary(example: Path) -> str:
    """An example's opening comment line."""
    return example.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def write_example(name: str, target: Path | None = None) -> Path:
    """Copy an example to `target` (a file or a folder) and its input files beside it. Nothing is replaced."""
    known = examples()
    found = match(Path(name).name.removesuffix(".toml"), known)
    if found is None:
        raise InputError(f"there is no example {show(name)}. {suggest(name, known)}")
    example = known[found]
    target = target or Path()
    try:
        if target.is_dir():
            target /= example.name
        copies = {target: example}
        for source in input_files(load_sweep(example)[0].job).values():
            copy = target.with_name(source.name)
            if not (copy.is_file() and copy.read_bytes() == source.read_bytes()):
                copies[copy] = source
        if taken := next(filter(os.path.lexists, copies), None):
            other = "name" if taken == target else "folder"
            raise InputError(f"{taken} exists, and was left as it is. Choose another {other} with -o.")
        for copy, source in copies.items():
            with copy.open("xb") as file:
                file.write(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Choose another place with -o.") from None
    return target
