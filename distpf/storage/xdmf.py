"""run.xdmf: the snapshots as one time series for ParaView and VisIt.

Readers disagree about the axis order of every simpler mesh, so this is always a 3-D rectilinear one,
with the field on its cells. An absent axis is one cell thick.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from distpf.storage import files

if TYPE_CHECKING:
    from distpf.job import Job

FORMAT_VERSION = 1


class Entry(NamedTuple):
    file_name: str
    time: float
    precision: int  # bytes a value


def document(job: Job, entries: Sequence[Entry]) -> str:
    name = escape("".join(letter if letter.isprintable() else " " for letter in job.name))
    return f"""\
<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
 <Information Name="format_version" Value="{FORMAT_VERSION}"/>
 <Domain>
  <Grid Name="{name}" GridType="Collection" CollectionType="Temporal">
{"".join(_grid(job, entry) for entry in entries)}\
  </Grid>
 </Domain>
</Xdmf>
"""


def _grid(job: Job, entry: Entry) -> str:
    source = f"{files.SNAPSHOTS}/{entry.file_name}"
    nx, ny, nz = cells = (*job.grid.cells, 1, 1)[:3]
    x, y, z = (
        _item(str(cells[axis] + 1), 8, "HDF", f"{source}:/edges/{name}_edge")
        if axis < job.grid.ndim
        else _item("2", 8, "XML", f"0 {min(job.grid.spacing)!r}")
        for axis, name in enumerate("xyz")
    )
    return f"""\
   <Grid Name="field" GridType="Uniform">
    <Time Value="{entry.time!r}"/>
    <Topology TopologyType="3DRectMesh" Dimensions="{nz + 1} {ny + 1} {nx + 1}"/>
    <Geometry GeometryType="VXVYVZ">
     {x}
     {y}
     {z}
    </Geometry>
    <Attribute Name="phi" AttributeType="Scalar" Center="Cell">
     {_item(f"{nz} {ny} {nx}", entry.precision, "HDF", f"{source}:/phi")}
    </Attribute>
   </Grid>
"""


def _item(dimensions: str, precision: int, form: str, content: str) -> str:
    kind = f'NumberType="Float" Precision="{precision}" Format="{form}"'
    return f'<DataItem Dimensions="{dimensions}" {kind}>{content}</DataItem>'
