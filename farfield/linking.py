"""Has numba optimise a kernel, and make its machine code, once: with all that it calls linked in.

Left alone, numba does both for every function, each time with a copy of all those below it.
This is its private API, as in `jit.py`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import lookup_environment

_Library: Any = JITCodeLibrary
_environment_of: Any = lookup_environment
_MANGLED = "_ZN"
"""Starts the names of compiled Python functions, and not those of numba's runtime."""


@contextmanager
def linking_late(codegen: Any) -> Iterator[None]:
    """The caller holds numba's compiler lock, so that no other code is compiled meanwhile."""
    if "set_env" in vars(codegen):
        yield
        return
    codegen._library_class = _LateLibrary
    codegen.set_env = partial(_set_env_if_emitted, codegen)
    try:
        yield
    finally:
        del codegen._library_class, codegen.set_env


def _set_env_if_emitted(codegen: Any, name: str, environment: object) -> None:
    if codegen._engine.get_global_value_address(name):
        type(codegen).set_env(codegen, name, environment)


class _LateLibrary(_Library):  # type: ignore[misc]
    """Stays intermediate code, for others to link, until one of its functions is asked for."""

    _emitted = False

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if not self._emitted and any(each.name == name for each in self.get_defined_functions()):
            self._emit()
        return int(super().get_pointer_to_function(name))

    def serialize_using_object_code(self) -> Any:
        self._ensure_finalized()
        if not self._emitted:
            self._emit()
        return super().serialize_using_object_code()

    def _emit(self) -> None:
        self._emitted, self._shared_module = True, None
        with global_compiler_lock:
            self._internalise()
            super()._optimize_final_module()
            self._finalize_final_module()
            for variable in self._final_module.global_variables:
                if (environment := _environment_of(variable.name)) is not None:
                    _set_env_if_emitted(self._codegen, variable.name, environment)

    def _set_compiled_object(self, code: bytes) -> None:
        self._emitted = True
        super()._set_compiled_object(code)

    def _internalise(self) -> None:
        """With no other callers to allow for, LLVM drops unused arguments and inlines more."""
        for function in self.get_defined_functions():
            if function.linkage.name == "linkonce_odr" and function.name.startswith(_MANGLED):
                function.linkage = "internal"

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(_Definitions(module))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        if self._emitted:
            super()._finalize_final_module()
        self._finalized = True


class _Definitions:
    """A module less its declarations, for each of which numba would set up all its passes."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self.functions = [each for each in module.functions if not each.is_declaration]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)
