"""Notes and warnings on a job, or on the members of a sweep."""

from collections.abc import Iterable, Mapping

import click

from distpf.notices import Notice


def echo_notices(by_member: Mapping[str, Iterable[Notice]], is_sweep: bool) -> None:
    """Each is printed once, with the members that it concerns."""
    concerned: dict[Notice, list[str]] = {}
    for name, notices in by_member.items():
        for notice in notices:
            concerned.setdefault(notice, []).append(name)
    for notice, (first, *others) in concerned.items():
        where = f" ({first}{f' and {len(others)} more' if others else ''})" if is_sweep else ""
        click.echo(f"{notice}{where}", err=True)
