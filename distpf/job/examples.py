"""The commented job files that ship with distpf."""

from pathlib import Path

from distpf.errors import InputError
from distpf.job.spelling import match, show, suggest

_PACKAGE = Path(__file__).resolve().parent.parent


def examples() -> dict[str, Path]:
    """The examples by name. A wheel carries them inside the package; a checkout has them in jobs/."""
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "jobs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def summary(example: Path) -> str:
    """An example's opening comment line."""
    return example.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def write_example(name: str, target: Path | None = None) -> Path:
    """Copy an example to `target` (a file or a folder), unless a file is already there."""
    known = examples()
    found = match(Path(name).name.removesuffix(".toml"), known)
    if found is None:
        raise InputError(f"there is no example {show(name)}. {suggest(name, known)}")
    example = known[found]
    target = target or Path()
    try:
        if target.is_dir():
            target /= example.name
        with target.open("xb") as file:
            file.write(example.read_bytes())
    except FileExistsError:
        raise InputError(f"{target} exists, and was left as it is. Choose another name with -o.") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Choose another place with -o.") from None
    return target
