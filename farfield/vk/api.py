"""Calls Vulkan through the cffi declarations of the `vulkan` package, which only this module reads.

Unlike with that package's wrappers, structs own what they point to. `sType` and counts are filled
in, and every result is checked.
"""

import re
from collections.abc import Callable, Mapping
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any, NewType

from farfield.errors import DeviceError
from farfield.vk.driver import load_loader


def _declarations() -> ModuleType:
    """Importing the package would open a loader by its bare name, which macOS does not find."""
    package = find_spec("vulkan")
    spec = package and PathFinder.find_spec("_vulkancache", package.submodule_search_locations)
    if not (spec and spec.loader):
        raise ModuleNotFoundError("No module named 'vulkan._vulkancache'", name="vulkan")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


ffi: Any = _declarations().ffi
_lib: Any = ffi.dlopen(load_loader())

LOADER_ENTRY = int(ffi.cast("uintptr_t", _lib.vkGetInstanceProcAddr))
"""The address of `vkGetInstanceProcAddr`, by which another library can use the same loader."""

Handle = NewType("Handle", object)
"""A Vulkan object. It is opaque: only Vulkan's own functions can use it."""
CData = Any
"""A struct, array or C type of cffi, which has no annotations."""

NULL = Handle(ffi.NULL)
WHOLE_SIZE = 2**64 - 1
QUEUE_FAMILY_IGNORED = 2**32 - 1
VERSION_1_3 = 1 << 22 | 3 << 12

_RESULT = ffi.typeof("VkResult")
_CAUSES = {
    "VK_ERROR_OUT_OF_DEVICE_MEMORY": "the device ran out of memory; lower --memory or --size",
    "VK_ERROR_OUT_OF_HOST_MEMORY": "the machine ran out of memory; lower --memory or --size",
    "VK_ERROR_DEVICE_LOST": "the device was lost: its driver crashed or was reset",
}


class VulkanError(DeviceError):
    def __init__(self, function: str, result: int) -> None:
        super().__init__(function, result)
        self.function, self.result = function, result

    def __str__(self) -> str:
        name = _RESULT.elements.get(self.result, str(self.result))
        return f"{_CAUSES.get(name, 'Vulkan failed')} ({self.function} gave {name})"


class _Constants:
    """`VK.FORMAT_R8_UNORM` is `VK_FORMAT_R8_UNORM`."""

    def __getattr__(self, name: str) -> int:
        value = int(getattr(_lib, f"VK_{name}"))
        setattr(self, name, value)
        return value


VK = _Constants()


class Functions:
    """`vk.CmdDraw(...)` calls `vkCmdDraw`, counts the call, and raises on an error result."""

    def __init__(self) -> None:
        self.calls = 0
        self.instance: Handle = NULL

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = self._load(f"vk{name}")
        checked = ffi.typeof(function).result is _RESULT

        def call(*arguments: object) -> int:
            self.calls += 1
            result: int = function(*arguments)
            if checked and result < 0:
                raise VulkanError(f"vk{name}", result)
            return result

        setattr(self, name, call)
        return call

    def listed(self, name: str, item: str, *arguments: object) -> list[CData]:
        """The two-call idiom. The items are copies that own their memory."""
        count = ffi.new("uint32_t *")
        getattr(self, name)(*arguments, count, NULL)
        items = ffi.new(f"{item}[]", count[0])
        getattr(self, name)(*arguments, count, items)
        if ffi.typeof(item).kind == "struct":
            return [ffi.new(f"{item} *", items[index]) for index in range(count[0])]
        return list(items[0 : count[0]])

    def filled(self, name: str, item: str, *arguments: object) -> CData:
        """Call a function whose last argument is the struct that it fills."""
        result = new(item)
        getattr(self, name)(*arguments, result)
        return result

    def filled_handle(self, name: str, item: str, *arguments: object) -> Handle:
        """Call a function whose last argument is the handle or number that it returns."""
        result = ffi.new(f"{item} *")
        getattr(self, name)(*arguments, result)
        return Handle(result[0])

    def _load(self, symbol: str) -> CData:
        if not symbol.endswith(("KHR", "EXT")):
            return getattr(_lib, symbol)
        address = _lib.vkGetInstanceProcAddr(self.instance, symbol.encode())
        if address == NULL:
            raise DeviceError(f"the Vulkan driver lacks {symbol}")
        return ffi.cast(f"PFN_{symbol}", address)


def new(name: str, /, **fields: object) -> CData:
    """A pointer to a struct. Give nested structs as dicts, arrays as lists, strings as str."""
    owned: list[object] = []
    struct = ffi.new(f"{name} *", _initialiser(ffi.typeof(name), fields, owned))
    return ffi.gc(struct, lambda _: owned.clear()) if owned else struct


def text(characters: CData) -> str:
    return str(ffi.string(characters).decode(errors="replace"))


@cache
def _layout(struct: CData) -> tuple[dict[str, tuple[CData, str | None]], dict[str, int]]:
    """Each field's type and the count field just before it, and the struct's preset fields."""
    fields, before = {}, ""
    for name, field in struct.fields:
        fields[name] = field.type, before if before.endswith("Count") else None
        before = name
    if "sType" not in fields:
        return fields, {}
    name = struct.cname.removeprefix("struct ").removeprefix("Vk")
    words = re.findall(r"EXT|KHR|[A-Z][a-z]+|\d", name)
    return fields, {"sType": getattr(VK, "STRUCTURE_TYPE_" + "_".join(words).upper())}


def _initialiser(
    struct: CData, values: Mapping[str, object], owned: list[object]
) -> dict[str, object]:
    fields, preset = _layout(struct)
    result: dict[str, object] = dict(preset)
    for name, value in values.items():
        ctype, count = fields[name]
        if count and ctype.kind == "pointer" and isinstance(value, list):
            result.setdefault(count, len(value))
        result[name] = _converted(ctype, value, owned)
    return result


def _converted(ctype: CData, value: object, owned: list[object]) -> object:
    if ctype.kind != "pointer":
        return _initialiser(ctype, value, owned) if isinstance(value, dict) else value
    if isinstance(value, str):
        value = ffi.new("char[]", value.encode())
    elif isinstance(value, bytes):
        value = ffi.new("char[]", value)
        owned.append(value)
        value = ffi.cast(ctype, value)
    elif isinstance(value, dict | list):
        items = [value] if isinstance(value, dict) else value
        value = ffi.new(
            ffi.getctype(ctype.item, "[]"), [_converted(ctype.item, i, owned) for i in items]
        )
    owned.append(value)
    return value
