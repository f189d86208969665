"""Decorators that declare numba kernels, with a cache that notices changes in other files.

They use numba's private dispatcher and cache, to compile and load sooner than `njit` does. So
pyproject.toml bounds numba's version: run tests/test_jit.py before raising that bound.
"""

import gc
import hashlib
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from farfield.folders import cache_folder
from farfield.linking import linking_late

Function = TypeVar("Function", bound=Callable[..., Any])

PATIENCE_SECONDS = 60
"""For another process that is compiling the same kernel."""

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


def is_compiled(function: Any) -> bool:
    """Whether the cache has this kernel, for any arguments."""
    return bool(function._stored._cache_file._load_index())


def compile_for(function: Any, *arguments: object) -> None:
    """Have a kernel ready for arguments of these types, and do not run it."""
    function.compile(tuple(map(function.typeof_pyval, arguments)))


class _TwinnedDispatcher(CPUDispatcher):
    """Other kernels call a twin that has no wrapper for Python, and no machine code of its own."""

    folder: Path
    _cache: Any

    @cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return cast(Any, CPUDispatcher)(self.py_func, {}, options)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    @cached_property
    def _stored(self) -> Any:
        """Not made at import: it touches the disk, and most kernels have only a twin in use."""
        settings: Any = numba.config
        previous, settings.CACHE_DIR = settings.CACHE_DIR, str(self.folder)
        try:
            self.enable_caching()
        finally:
            settings.CACHE_DIR = previous
        return self._cache

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, ExitStack() as compiling:
            self._stored.load_overload = partial(self._load_or_prepare, compiling)
            return super().compile(sig)

    def _load_or_prepare(self, compiling: ExitStack, signature: Any, context: Any) -> Any:
        """The stored code, which another process may be making now. If None, numba compiles it."""
        if found := _load_machine_code(self._stored, signature, context):
            return found
        import filelock

        lock = filelock.FileLock(f"{self._stored._cache_file._index_path}.lock", PATIENCE_SECONDS)
        with suppress(OSError, NotImplementedError):  # Without the lock it is only slower.
            compiling.enter_context(lock)
        if found := _load_machine_code(self._stored, signature, context):
            return found
        # The compiler makes millions of objects, and searching them for garbage frees little.
        if gc.isenabled():
            gc.disable()
            compiling.callback(_resume_collecting)
        compiling.enter_context(linking_late(context.codegen()))
        return None

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # by name, so that a worker finds its cache


def _resume_collecting() -> None:
    if (
        not gc.get_freeze_count()
    ):  # This ages all objects, or the next collection would search them.
        gc.freeze()
        gc.unfreeze()
    gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    # numba misses changes in the kernels that this one calls, and fails on a cache that names a
    # renamed class. So the source of all these modules picks the folder.
    _DECLARING_MODULES.add(function.__module__)
    own = {function.__module__}
    modules = own | _imported_kernel_modules(function.__globals__, set(own))
    stamp = hashlib.sha256(b"".join(map(_source_digest, sorted(modules)))).hexdigest()[:12]
    options.update(nopython=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled = cast(Any, _TwinnedDispatcher)(function, {}, options)
    compiled.folder = cache_folder() / "kernels" / stamp
    return cast(Function, compiled)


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
