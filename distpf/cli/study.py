"""`distpf analyze`, `plot` and `report`: from runs to growth laws and pictures."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from distpf.errors import DistpfError, InputError

if TYPE_CHECKING:
    from distpf.study.groups import Ensemble

Paths = tuple[Path, ...]
Window = tuple[float, float] | None

_PATH = click.Path(path_type=Path, readable=False)


def _check_window(context: click.Context, parameter: click.Parameter, window: Window) -> Window:
    if window and not (0 <= window[0] < window[1] and math.isfinite(window[0])):
        raise click.BadParameter("give two times, the earlier first, as in --window 20 1000")
    return window


_directories = click.argument("directories", metavar="DIR...", nargs=-1, required=True, type=_PATH)
_window = click.option(
    "--window",
    type=(float, float),
    metavar="START END",
    callback=_check_window,
    help="Fit between these times instead of the automatic window.",
)
_snapshots = click.option("--snapshots", is_flag=True, help="Measure the snapshots anew, and store nothing.")
_settings = click.option(
    "--set", "settings", metavar="analysis.KEY=VALUE", multiple=True, help="The same, with this key changed."
)
_time_axis = click.option(
    "--time-axis",
    type=click.Choice(["linear", "log"], case_sensitive=False),
    help="Default: log if most of the energy is lost early.",
)
_no_animation = click.option("--no-animation", is_flag=True, help="Leave out the animation.")
_colour = click.option(
    "--colour",
    type=click.Choice(["number", "orientation"], case_sensitive=False),
    default="number",
    help='What gives a grain its colour, with count = "grains". Default: number.',
)


@click.command()
@_directories
@_window
@_snapshots
@_settings
@click.option("--measures", is_flag=True, help="List every run's measures; with --csv, instead of the fits.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print the fits and the measures as JSON.")
@click.option("--pfhub", metavar="FILE", type=_PATH, help="Only write one run's time,free_energy to FILE.")
def analyze(
    directories: Paths,
    window: Window,
    snapshots: bool,
    settings: tuple[str, ...],
    measures: bool,
    as_csv: bool,
    as_json: bool,
    pfhub: Path | None,
) -> None:
    """Measure runs and fit their growth laws.

    DIR is a run or a sweep; runs that differ only by seed are fitted together. A run without an [analysis]
    table is measured from its snapshots, and keeps the result. Use mpiexec for large ones.
    """
    from distpf import parallel

    comm = parallel.start() if parallel.launched_ranks() > 1 else None
    speaks = comm is None or comm.rank == 0
    try:
        with _explaining_files():
            from distpf.study import from_snapshots, tables
            from distpf.study.groups import group_by_seed

            if as_csv and as_json:
                raise InputError("--csv and --json both say how to print; keep one")
            if pfhub:
                if speaks:
                    _export_pfhub(directories, pfhub)
                return
            members = from_snapshots.measured_members(
                directories, snapshots, settings, comm, _say if speaks else None
            )
    except DistpfError as error:
        if speaks:
            raise
        sys.exit(error.exit_code)
    if speaks:
        groups = group_by_seed(members, window)
        if as_json:
            text = tables.as_json(groups)
        elif as_csv:
            text = tables.as_csv(tables.measure_rows(groups) if measures else tables.fit_rows(groups))
        else:
            text = tables.as_text(groups, with_measures=measures or len(members) == 1)
        click.echo(text, nl=False)


@click.command()
@_directories
@click.option(
    "-o", "--output", metavar="DIR", type=_PATH, help="Default: plots in the one DIR, or else here."
)
@click.option(
    "--format", "file_format", type=click.Choice(["png", "pdf", "svg"], case_sensitive=False), default="png"
)
@click.option("--csv", "with_csv", is_flag=True, help="Write each figure's numbers beside it.")
@_window
@_snapshots
@_settings
@_time_axis
@_no_animation
@_colour
def plot(
    directories: Paths,
    output: Path | None,
    file_format: str,
    with_csv: bool,
    window: Window,
    snapshots: bool,
    settings: tuple[str, ...],
    time_axis: str | None,
    no_animation: bool,
    colour: str,
) -> None:
    """Draw snapshots, energies, volume, lengths and distributions.

    Several runs overlay. No display is needed.
    """
    from distpf.figures.gallery import images
    from distpf.study.tables import csv_lines

    folder, image = output or _home(directories) / "plots", None
    with _explaining_files():
        groups = _coloured(_groups(directories, window, snapshots, settings), colour)
        for image in images(groups, time_axis, file_format):
            _write(folder / f"{image.name}.{file_format}", [image.data])
            if with_csv:
                lines = (text.encode(errors="replace") for text in csv_lines(image.numbers))
                _write(folder / f"{image.name}.csv", lines)
        if not no_animation:
            _animate(groups, folder)
    if image is None:
        raise DistpfError("nothing to draw: no step has been stored yet; `distpf status` shows why")


@click.command()
@_directories
@click.option(
    "-o", "--output", metavar="FILE", type=_PATH, help="Default: report.html in the one DIR, or else here."
)
@_window
@_snapshots
@_settings
@_time_axis
@_no_animation
@_colour
def report(
    directories: Paths,
    output: Path | None,
    window: Window,
    snapshots: bool,
    settings: tuple[str, ...],
    time_axis: str | None,
    no_animation: bool,
    colour: str,
) -> None:
    """Write one self-contained HTML page about runs.

    It has the growth laws, the figures, checks of the energy and volume laws, parameters and provenance.
    """
    from distpf.figures.report import page

    path = output or _home(directories)
    with _explaining_files():
        groups = _coloured(_groups(directories, window, snapshots, settings), colour)
        html = page(groups, ", ".join(map(str, directories)), not no_animation, time_axis)
        _write(path / "report.html" if path.is_dir() else path, [html.encode(errors="replace")])


def _export_pfhub(directories: Paths, path: Path) -> None:
    from distpf.study.members import find_members
    from distpf.study.tables import as_pfhub

    first, *others = find_members(directories)
    if others:
        raise InputError(f"--pfhub takes one run, not {len(others) + 1}; name one, such as {first.name}")
    _write(path, [as_pfhub(first.run).encode()])


def _animate(groups: list[Ensemble], folder: Path) -> None:
    from distpf.figures import animation

    if pictures := animation.pictures(groups):
        _write(folder / "animation.gif", [animation.gif(pictures)])
        if ffmpeg := animation.find_ffmpeg():
            _write(folder / "animation.mp4", [animation.mp4(pictures, ffmpeg)])
        else:
            _say("for animation.mp4 too, install ffmpeg, or `pip install imageio-ffmpeg`")


def _groups(directories: Paths, window: Window, anew: bool, settings: tuple[str, ...]) -> list[Ensemble]:
    from distpf.study.from_snapshots import measured_members
    from distpf.study.groups import group_by_seed
    from distpf.study.members import find_members, unmeasured

    if anew or settings:
        return group_by_seed(measured_members(directories, anew, settings, None, _say), window)
    members = find_members(directories)
    for advice in unmeasured(members):
        _say(advice)
    return group_by_seed(members, window)


def _coloured(groups: list[Ensemble], colour: str) -> list[Ensemble]:
    from distpf.figures.grain_map import is_by_orientation

    by_orientation = is_by_orientation(colour, [group.job for group in groups])
    return [replace(group, by_orientation=by_orientation) for group in groups]


def _home(directories: Paths) -> Path:
    return directories[0] if len(directories) == 1 else Path()


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    from distpf.storage.files import published

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with published(path) as partial, partial.open("wb") as file:
            file.writelines(pieces)
    except OSError as error:
        raise DistpfError(f"cannot write {path}: {error.strerror}; choose another place") from error
    _say(f"wrote {path}")


def _say(message: str) -> None:
    click.echo(message, err=True)


@contextmanager
def _explaining_files() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DistpfError(f"cannot use {error.filename}: {error.strerror}") from error
