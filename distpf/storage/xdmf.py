"""run.xdmf: the snapshots as one time series for ParaView.

Readers disagree about the axis order of every simpler mesh, so this is a rectilinear one, with the fields
on its cells. To read a part of the field, they need a dataset with as many axes as the mesh. No mesh has
one axis, so a 1-D field is a row of cubes, read through a 3-D view of its dataset.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from distpf.expressions.tree import members_of
from distpf.model import model_of
from distpf.storage import files

if TYPE_CHECKING:
    from distpf.job import Job

FORMAT_VERSION = 1
VIEWS = "xdmf"  # the group of a 1-D snapshot that holds them


class IndexEntry(NamedTuple):
    file_name: str
    time: float
    precision: int  # bytes a value
    has_view: bool
    stresses: tuple[str, ...] = ()


def document(job: Job, entries: Sequence[IndexEntry]) -> str:
    """Nothing may come before the Domain: that crashes ParaView's Xdmf3 reader."""
    name = escape("".join(letter if letter.isprintable() else " " for letter in job.name))
    return f"""\
<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
 <Domain>
  <Information Name="format_version" Value="{FORMAT_VERSION}"/>
  <Grid Name="{name}" GridType="Collection" CollectionType="Temporal">
{"".join(_grid(job, entry) for entry in entries)}\
  </Grid>
 </Domain>
</Xdmf>
"""


def _grid(job: Job, entry: IndexEntry) -> str:
    source = f"{files.SNAPSHOTS}/{entry.file_name}"
    cells = (*job.grid.cells, 1, 1) if job.grid.ndim == 1 else job.grid.cells
    edges = "\n     ".join(
        _item(str(count + 1), 8, "HDF", f"{source}:/edges/{name}_edge")
        if axis < job.grid.ndim
        else _item("2", 8, "XML", f"0 {job.grid.spacing[0]!r}")
        for axis, (name, count) in enumerate(zip("xyz", cells, strict=False))
    )
    shape, nodes = (" ".join(str(count + extra) for count in reversed(cells)) for extra in (0, 1))
    folder = f"{source}:/{VIEWS}/" if entry.has_view else f"{source}:/"
    attributes = "".join(
        f'    <Attribute Name="{name}" AttributeType="Scalar" Center="Cell">\n'
        f"     {_item(shape, entry.precision, 'HDF', folder + name)}\n"
        "    </Attribute>\n"
        for name in (*members_of(model_of(job).stored), *entry.stresses)
    )
    return f"""\
   <Grid Name="field" GridType="Uniform">
    <Time Value="{entry.time!r}"/>
    <Topology TopologyType="{len(cells)}DRectMesh" Dimensions="{nodes}"/>
    <Geometry GeometryType="{"VXVY" if len(cells) == 2 else "VXVYVZ"}">
     {edges}
    </Geometry>
{attributes}\
   </Grid>
"""


def _item(dimensions: str, precision: int, form: str, content: str) -> str:
    kind = f'NumberType="Float" Precision="{precision}" Format="{form}"'
    return f'<DataItem Dimensions="{dimensions}" {kind}>{content}</DataItem>'
