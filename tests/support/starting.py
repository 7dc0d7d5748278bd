from distpf.initial.starts import fill_group
from distpf.model import model_of


def fill_initial(job, box, out, member="phi"):
    """Fill the 3-D block `out` with one field's cells in `box`."""
    (group,) = (group for group in model_of(job).groups if member in group.members)
    fill_group(job, group, box, [out if name == member else out.copy() for name in group.members])
