"""The stated limits on a job. Each is checked before any work is done; the parser has those on a formula."""

MAX_FILE_BYTES = 2**20
MAX_DEFINITIONS = 200
MAX_FIELDS = 64  # each member of a family counts
MAX_GRAINS = 50_000  # that are dealt to the members of a family; and drops in an emulsion
MAX_GRAIN_NUMBER = 2**31 - 1  # in a sparse family
MAX_IMAGE_PIXELS = 2**27  # every rank decodes all of an image, and all of a table
MAX_TABLE_BYTES = 2**26
MAX_VOLUME_ORDER = 10
MAX_CELLS = 2**53  # counts of cells pass through doubles
MAX_SNAPSHOTS = 100_000
MAX_STEPS = 10**12  # beyond this a step is lost in the round-off of the time
MAX_MEMBERS = 10_000
