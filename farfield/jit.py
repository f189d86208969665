"""Decorators that declare numba kernels, with a cache that notices changes in other files.

They use numba's private dispatcher and cache, to compile and load sooner than `njit` does. So
pyproject.toml bounds numba's version: run tests/test_jit.py before raising that bound.
"""

import gc
import hashlib
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from farfield.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_DECLARING_MODULES: set[str] = set()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code between runs."""
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """A small helper of hot loops. Inlining spares the reference counts of its array arguments."""
    return _compile(function, inline="always")


def borrowing(function: Function) -> Function:
    """A kernel that cannot allocate or return arrays, and so counts no references to them."""
    return _compile(function, inline="never", _nrt=False)


class _TwinnedDispatcher(CPUDispatcher):
    """Other kernels call a twin that has no wrapper for Python, and so compiles much sooner."""

    folder: Path

    @cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _cached(CPUDispatcher, self.py_func, options, self.folder / "inner")

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    def compile(self, sig: Any) -> Any:
        # The compiler makes millions of objects, and searching them for garbage frees little.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # by name, so that a worker finds its cache


def _compile(function: Function, **options: Any) -> Function:
    # numba misses changes in the kernels that this one calls, and fails on a cache that names a
    # renamed class. So the source of all these modules picks the folder.
    _DECLARING_MODULES.add(function.__module__)
    own = {function.__module__}
    modules = own | _imported_kernel_modules(function.__globals__, set(own))
    stamp = hashlib.sha256(b"".join(map(_source_digest, sorted(modules)))).hexdigest()[:12]
    options.update(nopython=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    folder = cache_folder() / "kernels" / stamp
    compiled = _cached(_TwinnedDispatcher, function, options, folder)
    compiled.folder = folder
    return cast(Function, compiled)


def _cached(kind: Any, function: Any, options: dict[str, Any], folder: Path) -> Any:
    dispatcher = kind(function, {}, options)
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        settings.CACHE_DIR = previous
    dispatcher._cache.load_overload = partial(_load_machine_code, dispatcher._cache)
    return dispatcher


def _load_machine_code(stored: Any, signature: Any, context: Any) -> Any:
    """numba would first import all that it can compile: half a second in every process.

    Finished code needs only the symbols that these two register. Compiling imports the rest.
    """
    import numba.cpython.hashing  # noqa: F401
    from numba.core.runtime.nrt import rtsys

    rtsys.initialize(context)
    with suppress(OSError):
        return stored._load_overload(signature, context)
    return None


def _imported_kernel_modules(names: Mapping[str, Any], seen: set[str]) -> set[str]:
    found: set[str] = set()
    for value in list(names.values()):
        if isinstance(value, ModuleType):
            module = value.__name__
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            module = value.__module__
        else:
            continue
        if module in _DECLARING_MODULES and module not in seen:
            seen.add(module)
            found |= {module} | _imported_kernel_modules(vars(sys.modules[module]), seen)
    return found


@cache
def _source_digest(module: str) -> bytes:
    return hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).digest()
