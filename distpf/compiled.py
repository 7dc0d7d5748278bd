"""Numba kernels, cached on disk in a way that many ranks can share.

Numba's own cache refuses a read-only folder, misses changes in the functions that a kernel calls,
cannot key a closure, and has an index that two processes can mix up. This one has a file for each
signature, named after a digest of all that decides its content. One process compiles it while others wait.

That rests on private parts of numba. Where they have changed, kernels still work, only more slowly.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from distpf import shared_files

Kernel = Callable[..., Any]

# Sums may be reordered, so that they vectorise; NaN and infinity must still propagate.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}


def _if_known(**options: Any) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_UNCOUNTED = _if_known(_nrt=False)
INLINED: Any = _UNCOUNTED | _if_known(forceinline=True)


def kernel(function: Kernel, variant: str = "") -> Kernel:
    """Compile a loop that allocates nothing, and so needs no reference counts on its row views.

    A closure must give a `variant`: a text that determines whatever it closes over.
    """
    return _compile(function, variant, **_UNCOUNTED)


def inlined(function: Kernel) -> Kernel:
    """Mark a function that only kernels call. It is cached as a part of them."""
    return _dispatcher(function, **INLINED)


def cache_directory() -> Path:
    if chosen := os.environ.get("DISTPF_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "distpf"  # noqa: PTH111


def cache_fault() -> Exception | None:
    """Save a new kernel and load it again. None if that works, or else why not."""

    def double(x: float) -> float:
        return 2 * x

    variant = secrets.token_hex(8)
    first: Any = kernel(double, variant)
    first(1.0)
    if not isinstance(saved := getattr(first, "_cache", None), _DiskCache):
        return RuntimeError(f"numba {numba.__version__} does not take distpf's cache")
    second: Any = kernel(double, variant)
    is_right = second(1.5) == 3.0
    for path in saved.folder.glob(f"{saved.name}-*"):
        path.unlink(missing_ok=True)
    if is_right and second._cache.loads:
        return None
    return saved.error or second._cache.error or RuntimeError("a saved kernel was not loaded again")


def _compile(function: Kernel, variant: str, **options: Any) -> Kernel:
    # Machine code is linked by name, so two variants in one process need two names.
    if variant:
        function.__qualname__ = f"{function.__name__}_{_digest(variant)}"
    dispatcher = _dispatcher(function, **options)
    with suppress(AttributeError):
        _DiskCache(dispatcher, repr(options)).attach()
    return dispatcher


def _dispatcher(function: Kernel, **options: Any) -> Any:
    return numba.njit(function, **_OPTIONS, **options)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def source_digest(module_name: str) -> str:
    """Covers a module's source and that of the modules whose compiled functions it imports."""
    module = sys.modules[module_name]
    compiled = (getattr(value, "py_func", getattr(value, "_defn", None)) for value in vars(module).values())
    callees = {function.__module__ for function in compiled if function}
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = [source_digest(name) for name in sorted(callees - {module_name})]
    return _digest("".join([source, numba.__version__, *imported]))


class _DiskCache:
    """Stands in for a dispatcher's cache. A failure in it only costs a compilation."""

    def __init__(self, dispatcher: Any, options: str) -> None:
        function, module = dispatcher.py_func, dispatcher.py_func.__module__
        self.folder = cache_directory().absolute() / f"{module}-{source_digest(module)}"
        self.name = function.__qualname__.replace("<locals>.", "")
        self.loads = 0
        self.error: Exception | None = None
        self._dispatcher, self._options = dispatcher, options
        self._replaced, self._compile = dispatcher._cache, dispatcher.compile

    def attach(self) -> None:
        self._dispatcher._cache, self._dispatcher.compile = self, self._compile_in_turn

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult

            if (content := shared_files.read(self._path(signature))) is None:
                return None
            context.refresh()
            stored_signature, parts = pickle.loads(content)
            if stored_signature != signature:  # two types can have one name
                return None
            result = CompileResult._rebuild(context, *parts)
        except Exception as error:
            self.error = error
            return None
        self.loads += 1
        return result

    def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:  # addresses, which hold in this process alone
                shared_files.write(self._path(signature), dumps((signature, result._reduce())))
        except Exception as error:
            self.error = error

    def _compile_in_turn(self, signature: Any, *more: Any, **named: Any) -> Any:
        try:
            turn = shared_files.turn_to_make(self._path(signature))
        except Exception:
            return self._compile(signature, *more, **named)
        with turn:
            return self._compile(signature, *more, **named)

    def _path(self, signature: Any) -> Path:
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        key = (
            signature,
            processor,
            sys.implementation.cache_tag,
            self._options,
            sorted(_OPTIONS["fastmath"]),
        )
        return self.folder / f"{self.name}-{_digest(repr(key))}.nbc"
