"""Whether a job fits the memory that this node allows."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from distpf.errors import InputError


def require_memory(bytes_needed_on_this_node: float) -> None:
    """Refuse a job that the kernel would kill for want of memory."""
    available = node_memory()
    if bytes_needed_on_this_node > available:
        raise InputError(
            f"grid.cells: this grid needs about {in_bytes(bytes_needed_on_this_node)} of memory on this "
            f"node, which allows {in_bytes(available)}. Use fewer cells, spread the ranks over more nodes, "
            "or ask the scheduler for more memory."
        )


def node_memory() -> int:
    """Bytes that this process and its fellow ranks may use: the node's, or less under a scheduler."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        memberships = Path("/proc/self/cgroup").read_text()
    except OSError:
        return installed
    return min([installed, *cgroup_limits(memberships, Path("/sys/fs/cgroup"))])


def cgroup_limits(memberships: str, mount: Path) -> Iterator[int]:
    """The memory limits on the cgroups (version 1 or 2) in `memberships`, and on their ancestors."""
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = mount, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = mount / "memory", "memory.limit_in_bytes"
        else:
            continue
        leaf = Path(group.lstrip("/"))
        for folder in (leaf, *leaf.parents):
            # Slurm may give each task a limit of its own, which says nothing about the ranks together.
            if not folder.name.startswith("task_"):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((root / folder / name).read_text())


def in_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
