"""What is asked of a reader, and the choice among a file's named arrays."""

from collections.abc import Collection
from typing import NamedTuple

from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey
from distpf.spelling import show, suggest

TOO_LARGE = f"has more pixels than the limit, {MAX_IMAGE_PIXELS:,}. Shrink it, or save it as .npy or HDF5."


class Request(NamedTuple):
    defaults: tuple[str, ...]  # the names to look for, if the job gives none
    dataset: str | None = None
    columns: tuple[int | str, ...] | None = None
    as_labels: bool = False  # an image then gives the numbers that it stores, and not its brightness


def chosen_array(names: Collection[str], request: Request) -> str:
    """The one that is asked for, by its path or by the end of that; or else the only one."""
    for wanted in [request.dataset] if request.dataset else request.defaults:
        if wanted in names:
            return wanted
        if len(found := [name for name in names if name.endswith(f"/{wanted}")]) == 1:
            return found[0]
        if found:
            raise BadKey("dataset", f"has several datasets {show(wanted)}. {_choices(found)}")
    if not names:
        raise BadKey(
            "path", f"holds no dataset with one number for each cell. Save one as `{request.defaults[0]}`."
        )
    if request.dataset:
        fix = suggest(request.dataset, _shortest(names)[:20])
        raise BadKey("dataset", f"has no dataset {show(request.dataset)}. {fix}")
    if len(names) > 1:
        raise BadKey("dataset", f"has several datasets. {_choices(_shortest(names))}")
    return next(iter(names))


def _shortest(names: Collection[str]) -> list[str]:
    ends = [name.rpartition("/")[2] for name in names]
    return ends if len(set(ends)) == len(ends) else list(names)


def _choices(names: list[str]) -> str:
    return f"Set this key to one of: {', '.join(names[:20])}."
