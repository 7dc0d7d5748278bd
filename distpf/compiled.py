"""Numba kernels, cached on disk in a way that many ranks can share.

Numba's own cache refuses a read-only folder, misses changes in the functions that a kernel calls,
cannot key a closure, and can mix up two signatures that are saved at the same moment. This one
names each folder after a digest of the code in it, and saves under a lock.
"""

import contextlib
import fcntl
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

Kernel = Callable[..., Any]

# Sums may be reordered, so that they vectorise; NaN and infinity must still propagate.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
INLINED: Any = {"_nrt": False, "forceinline": True}


def kernel(function: Kernel, variant: str = "") -> Kernel:
    """Compile a loop that allocates nothing, and so needs no reference counts on its row views.

    A closure must give a `variant`: a text that determines whatever it closes over.
    """
    return _compile(function, variant, _nrt=False)


def allocating_kernel(function: Kernel) -> Kernel:
    """Compile a function that makes arrays of its own."""
    return _compile(function, "")


def inlined(function: Kernel) -> Kernel:
    """Mark a function that only kernels call. It is cached as a part of them."""
    return _dispatcher(function, **INLINED)


def cache_directory() -> Path:
    if chosen := os.environ.get("DISTPF_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "distpf"  # noqa: PTH111


def _compile(function: Kernel, variant: str, **options: Any) -> Kernel:
    # Machine code is linked by name, so two variants in one process need two names.
    if variant:
        function.__qualname__ = f"{function.__name__}_{_digest(variant)}"
    dispatcher = _dispatcher(function, **options)
    dispatcher._cache = _SharedCache(function)
    return dispatcher


def _dispatcher(function: Kernel, **options: Any) -> Any:
    return numba.njit(function, **_OPTIONS, **options)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def source_digest(module_name: str) -> str:
    """Covers a module's source and that of the modules whose compiled functions it imports."""
    module = sys.modules[module_name]
    callees = {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = [source_digest(name) for name in sorted(callees - {module_name})]
    return _digest("".join([source, numba.__version__, *imported]))


class _Locator:
    """Tells numba where a function's cache files are."""

    def __init__(self, function: Kernel, source_file: str) -> None:
        module = function.__module__
        self._folder = cache_directory() / f"{module}-{source_digest(module)}"
        self._py_file = source_file

    @classmethod
    def from_function(cls, function: Kernel, source_file: str) -> "_Locator":
        return cls(function, source_file)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return "0"


class _LocatedResults(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _SharedCache(caching.FunctionCache):
    _impl_class = _LocatedResults  # type: ignore[assignment]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # an unreadable or damaged file only costs a compilation
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # read-only, full, or without locks: run uncached
            self._impl.locator.ensure_cache_path()
            with Path(self.cache_path, "lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                try:
                    super().save_overload(sig, data)
                except Exception:  # a damaged index
                    self.flush()
