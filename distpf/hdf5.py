"""Opening HDF5 files without the library's file locks.

Many cluster file systems refuse locks, and HDF5 then refuses the file. distpf needs none: a file gets its
name only when it is whole, and is never changed after.
"""

import os
from pathlib import Path
from typing import Any

import h5py

_VERSION = h5py.version.hdf5_version_tuple[:3]
_HAS_OPTION = _VERSION >= (1, 12, 1) or (1, 10, 7) <= _VERSION < (1, 11)


def open_file(path: Path, mode: str = "r", **options: Any) -> h5py.File:
    if not _HAS_OPTION:
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # these versions look at every opening
        return h5py.File(path, mode, **options)
    try:
        return h5py.File(path, mode, locking=False, **options)
    except OSError as error:
        if "don't match" not in str(error):
            raise
    return h5py.File(path, mode, **options)  # the caller has it open, and HDF5 insists on the same locking
