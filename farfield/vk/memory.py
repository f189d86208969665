"""Buffers, images and samplers. There are few and large ones, so each has its own allocation."""

import mmap
import sys
from contextlib import suppress
from enum import Enum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.errors import DeviceError
from farfield.vk.api import NULL, VK, WHOLE_SIZE, CData, Handle, VulkanError, ffi, new
from farfield.vk.device import HOST_MEMORY, Device

SHADERS = (
    VK.PIPELINE_STAGE_VERTEX_SHADER_BIT
    | VK.PIPELINE_STAGE_FRAGMENT_SHADER_BIT
    | VK.PIPELINE_STAGE_COMPUTE_SHADER_BIT
)
DEPTH_TESTS = VK.PIPELINE_STAGE_EARLY_FRAGMENT_TESTS_BIT | VK.PIPELINE_STAGE_LATE_FRAGMENT_TESTS_BIT
BUFFER_USAGE = (
    VK.BUFFER_USAGE_VERTEX_BUFFER_BIT
    | VK.BUFFER_USAGE_INDEX_BUFFER_BIT
    | VK.BUFFER_USAGE_STORAGE_BUFFER_BIT
    | VK.BUFFER_USAGE_INDIRECT_BUFFER_BIT
    | VK.BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
    | VK.BUFFER_USAGE_TRANSFER_SRC_BIT
    | VK.BUFFER_USAGE_TRANSFER_DST_BIT
)
TEXTURE = VK.IMAGE_USAGE_SAMPLED_BIT | VK.IMAGE_USAGE_TRANSFER_DST_BIT
_READABLE = VK.IMAGE_USAGE_SAMPLED_BIT | VK.IMAGE_USAGE_TRANSFER_SRC_BIT
COLOUR_TARGET = _READABLE | VK.IMAGE_USAGE_COLOR_ATTACHMENT_BIT
DEPTH_TARGET = _READABLE | VK.IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT
PROBED_LAYERS = 16
_HOST_ALLOCATION = VK.EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT


class Access(NamedTuple):
    layout: int
    stages: int
    reads: int
    writes: int = 0


class Use(Access, Enum):
    """What an image is about to be used for. Barriers follow from the use before."""

    # After any stage, so that a swapchain image's first barrier follows its semaphore's wait.
    UNDEFINED = VK.IMAGE_LAYOUT_UNDEFINED, VK.PIPELINE_STAGE_ALL_COMMANDS_BIT, 0
    SAMPLED = VK.IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL, SHADERS, VK.ACCESS_SHADER_READ_BIT
    COLOUR = (
        VK.IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL,
        VK.PIPELINE_STAGE_COLOR_ATTACHMENT_OUTPUT_BIT,
        VK.ACCESS_COLOR_ATTACHMENT_READ_BIT,
        VK.ACCESS_COLOR_ATTACHMENT_WRITE_BIT,
    )
    DEPTH = (
        VK.IMAGE_LAYOUT_DEPTH_STENCIL_ATTACHMENT_OPTIMAL,
        DEPTH_TESTS,
        VK.ACCESS_DEPTH_STENCIL_ATTACHMENT_READ_BIT,
        VK.ACCESS_DEPTH_STENCIL_ATTACHMENT_WRITE_BIT,
    )
    COPY_FROM = (
        VK.IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL,
        VK.PIPELINE_STAGE_TRANSFER_BIT,
        VK.ACCESS_TRANSFER_READ_BIT,
    )
    COPY_TO = (
        VK.IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL,
        VK.PIPELINE_STAGE_TRANSFER_BIT,
        0,
        VK.ACCESS_TRANSFER_WRITE_BIT,
    )
    PRESENT = VK.IMAGE_LAYOUT_PRESENT_SRC_KHR, VK.PIPELINE_STAGE_BOTTOM_OF_PIPE_BIT, 0


def format_of(name: str) -> int:
    """`"R8G8_UNORM"` is `VK_FORMAT_R8G8_UNORM`."""
    return int(getattr(VK, f"FORMAT_{name}"))


def block_of(name: str) -> tuple[int, int]:
    """A format's block: its side in texels, and its bytes."""
    if name.startswith("BC"):
        return 4, 8 if name[2] in "14" else 16
    channels = name.split("_")[0]
    bits = "".join(letter if letter.isdigit() else " " for letter in channels).split()
    return 1, sum(map(int, bits)) // 8


def level_sizes(name: str, size: tuple[int, int], levels: int) -> list[tuple[int, int, int]]:
    """The width, height and bytes of each mip level."""
    side, block_bytes = block_of(name)
    sides = [(max(size[0] >> level, 1), max(size[1] >> level, 1)) for level in range(levels)]
    return [(w, h, -(-w // side) * -(-h // side) * block_bytes) for w, h in sides]


def largest_allocation(device: Device) -> int:
    """The most bytes that one buffer or image can have."""
    buffers = new("VkPhysicalDeviceMaintenance4Properties")
    allocations = new("VkPhysicalDeviceMaintenance3Properties", pNext=buffers)
    properties = new("VkPhysicalDeviceProperties2", pNext=allocations)
    device.vk.GetPhysicalDeviceProperties2(device.physical, properties)
    return int(min(allocations.maxMemoryAllocationSize, buffers.maxBufferSize))


def _huge_pages(size: int) -> mmap.mmap:
    """Memory for Mesa's software driver. Its own has small pages, which its scattered reads miss
    in the TLB, and in conda-forge's build it is a file that the kernel keeps writing to disk.
    """
    assert sys.platform == "linux"
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise VulkanError("mmap", VK.ERROR_OUT_OF_HOST_MEMORY) from None
    with suppress(OSError):  # a kernel may be built without them
        pages.madvise(mmap.MADV_HUGEPAGE)
    return pages


def _external(device: Device, kind: str) -> CData:
    """The `pNext` of a buffer or an image whose memory is `_huge_pages`."""
    if HOST_MEMORY not in device.extensions:
        return NULL
    return new(f"VkExternalMemory{kind}CreateInfo", handleTypes=_HOST_ALLOCATION)


class _Allocation:
    def __init__(
        self, device: Device, needs: CData, required: int, preferred: int, chain: CData = NULL
    ) -> None:
        if needs.size > (most := largest_allocation(device)):
            raise DeviceError(
                f"{device.name} cannot allocate {needs.size >> 20}M at once, only {most >> 20}M"
            )
        flags = {
            index: device.memory.memoryTypes[index].propertyFlags
            for index in range(device.memory.memoryTypeCount)
            if needs.memoryTypeBits >> index & 1
        }
        # Vulkan lists the types so that the first one with the wanted flags is the best.
        fitting = [
            i for want in (required | preferred, required) for i in flags if flags[i] & want == want
        ]
        if not fitting:
            raise DeviceError(f"{device.name} has no memory of a kind that Farfield needs")
        fitting, size, pages = list(dict.fromkeys(fitting)), needs.size, None
        if HOST_MEMORY in device.extensions:
            size = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
            pages = ffi.from_buffer(_huge_pages(size))
            chain = new(
                "VkImportMemoryHostPointerInfoEXT",
                pNext=chain,
                handleType=_HOST_ALLOCATION,
                pHostPointer=pages,
            )
        for index in fitting:  # a small heap that is preferred may be full
            info = new(
                "VkMemoryAllocateInfo",
                pNext=chain,
                allocationSize=size,
                memoryTypeIndex=index,
            )
            try:
                handle = device.vk.filled_handle(
                    "AllocateMemory", "VkDeviceMemory", device.handle, info, NULL
                )
                break
            except VulkanError:
                if not required or index == fitting[-1]:
                    raise
        self.device, self.size = device, needs.size
        self.handle = device.own("DeviceMemory", handle, pages)
        self.coherent = bool(flags[index] & VK.MEMORY_PROPERTY_HOST_COHERENT_BIT)
        device.allocated_bytes += self.size

    def free(self) -> None:
        self.device.destroy("DeviceMemory", self.handle)
        self.device.allocated_bytes -= self.size


class Buffer:
    """In device memory, or mapped as `bytes`. Shaders reach it by its `address`.

    The host can "write" it for one use, "share" it for shaders to read many times, or "read" it.
    """

    def __init__(
        self,
        device: Device,
        size: int,
        host: Literal["write", "share", "read"] | None = None,
    ) -> None:
        vk = device.vk
        self.device, self.size = device, size
        self.handle = device.create(
            "Buffer", pNext=_external(device, "Buffer"), size=size, usage=BUFFER_USAGE
        )
        needs = vk.filled(
            "GetBufferMemoryRequirements", "VkMemoryRequirements", device.handle, self.handle
        )
        visible = VK.MEMORY_PROPERTY_HOST_VISIBLE_BIT
        writable = visible | VK.MEMORY_PROPERTY_HOST_COHERENT_BIT
        required, preferred = {
            None: (0, VK.MEMORY_PROPERTY_DEVICE_LOCAL_BIT),
            "write": (writable, 0),
            "share": (writable, VK.MEMORY_PROPERTY_DEVICE_LOCAL_BIT),
            "read": (visible, VK.MEMORY_PROPERTY_HOST_CACHED_BIT),
        }[host]
        addressed = new("VkMemoryAllocateFlagsInfo", flags=VK.MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT)
        self._memory = _Allocation(device, needs, required, preferred, addressed)
        vk.BindBufferMemory(device.handle, self.handle, self._memory.handle, 0)
        asking = new("VkBufferDeviceAddressInfo", buffer=self.handle)
        self.address = vk.GetBufferDeviceAddress(device.handle, asking)
        if host:
            address = vk.filled_handle(
                "MapMemory", "void *", device.handle, self._memory.handle, 0, WHOLE_SIZE, 0
            )
            self._mapped = ffi.buffer(address, size)
            self.bytes: NDArray[np.uint8] = np.frombuffer(self._mapped, np.uint8)

    def write(self, offset: int, data: NDArray[np.generic] | bytes) -> None:
        """Into a mapped buffer. Raises `ValueError` if it does not fit."""
        source = data if isinstance(data, bytes) else np.ascontiguousarray(data)
        size = len(source) if isinstance(source, bytes) else source.nbytes
        self._mapped[offset : offset + size] = source

    def read(self) -> NDArray[np.uint8]:
        """What the device wrote, valid until it writes again."""
        if not self._memory.coherent:
            whole = new("VkMappedMemoryRange", memory=self._memory.handle, size=WHOLE_SIZE)
            self.device.vk.InvalidateMappedMemoryRanges(self.device.handle, 1, whole)
        return self.bytes

    def destroy(self) -> None:
        self.device.destroy("Buffer", self.handle)
        self._memory.free()


class Image:
    """A 2D image, or with `layers` an array of them. `borrowed` wraps one of a swapchain."""

    def __init__(
        self,
        device: Device,
        format: str,
        size: tuple[int, int],
        usage: int = TEXTURE,
        *,
        layers: int | None = None,
        levels: int = 1,
        borrowed: Handle | None = None,
    ) -> None:
        self.device, self.format, self.size = device, format, size
        self.layers, self.levels = layers or 1, levels
        self.use = Use.UNDEFINED
        self.aspect = VK.IMAGE_ASPECT_DEPTH_BIT if format[0] == "D" else VK.IMAGE_ASPECT_COLOR_BIT
        self._views: dict[int | None, Handle] = {}
        self._memory: _Allocation | None = None
        self.handle = self._allocate(usage) if borrowed is None else borrowed
        self.view = self._view(None, array=layers is not None)

    def layer_view(self, layer: int) -> Handle:
        """One layer, to draw into."""
        return self._views.get(layer) or self._view(layer, array=False)

    def range(self, layer: int | None = None) -> dict[str, int]:
        return {
            "aspectMask": self.aspect,
            "levelCount": self.levels,
            "baseArrayLayer": layer or 0,
            "layerCount": self.layers if layer is None else 1,
        }

    def destroy(self) -> None:
        for view in self._views.values():
            self.device.destroy("ImageView", view)
        if self._memory:
            self.device.destroy("Image", self.handle)
            self._memory.free()

    def _allocate(self, usage: int) -> Handle:
        device = self.device
        handle, needs = _unbound_image(
            device, self.format, self.size, usage, layers=self.layers, levels=self.levels
        )
        self._memory = _Allocation(device, needs, 0, VK.MEMORY_PROPERTY_DEVICE_LOCAL_BIT)
        device.vk.BindImageMemory(device.handle, handle, self._memory.handle, 0)
        return handle

    def _view(self, layer: int | None, *, array: bool) -> Handle:
        self._views[layer] = self.device.create(
            "ImageView",
            image=self.handle,
            viewType=VK.IMAGE_VIEW_TYPE_2D_ARRAY if array else VK.IMAGE_VIEW_TYPE_2D,
            format=format_of(self.format),
            subresourceRange=self.range(layer),
        )
        return self._views[layer]


def padded_layer_bytes(device: Device, format: str, size: tuple[int, int], levels: int) -> int:
    """What a layer of a texture array takes. A GPU may round each up to 64 KB or more."""
    handle, needs = _unbound_image(
        device, format, size, TEXTURE, layers=PROBED_LAYERS, levels=levels
    )
    device.destroy("Image", handle)
    return int(-(-needs.size // PROBED_LAYERS))


def most_layers(device: Device, format: str, layer_bytes: int) -> int:
    """How many layers of this padded size one texture array can have."""
    limits = device.vk.filled(
        *("GetPhysicalDeviceImageFormatProperties", "VkImageFormatProperties", device.physical),
        *(format_of(format), VK.IMAGE_TYPE_2D, VK.IMAGE_TILING_OPTIMAL, TEXTURE, 0),
    )
    # One layer less leaves room for the padding of the whole.
    fitting = min(largest_allocation(device), limits.maxResourceSize) // layer_bytes - 1
    return int(min(fitting, limits.maxArrayLayers, device.limits.maxImageArrayLayers))


def _unbound_image(
    device: Device, format: str, size: tuple[int, int], usage: int, *, layers: int, levels: int
) -> tuple[Handle, CData]:
    """An image with no memory yet, and the memory that it needs."""
    if max(size) > device.limits.maxImageDimension2D:
        raise DeviceError(
            f"{size[0]}x{size[1]} is more than {device.name} can draw "
            f"({device.limits.maxImageDimension2D} a side)"
        )
    if layers > (most := device.limits.maxImageArrayLayers):
        raise DeviceError(f"{layers} textures are more than {device.name} holds in one ({most})")
    if not device.supports(format_of(format), VK.FORMAT_FEATURE_SAMPLED_IMAGE_BIT):
        raise DeviceError(f"{device.name} lacks the image format {format}")
    handle = device.create(
        "Image",
        pNext=_external(device, "Image"),
        imageType=VK.IMAGE_TYPE_2D,
        format=format_of(format),
        extent=(*size, 1),
        mipLevels=levels,
        arrayLayers=layers,
        samples=VK.SAMPLE_COUNT_1_BIT,
        usage=usage,
    )
    asking = "GetImageMemoryRequirements", "VkMemoryRequirements"
    return handle, device.vk.filled(*asking, device.handle, handle)


class Sampling(NamedTuple):
    linear: bool = True
    mips: Literal["none", "nearest", "linear"] = "none"
    repeat: bool = False
    anisotropic: bool = False
    """On a GPU only: it costs a software driver several times the rest of a pixel."""
    shadow: bool = False


NEAREST = Sampling(linear=False)


def make_sampler(device: Device, sampling: Sampling) -> Handle:
    texel_filter = VK.FILTER_LINEAR if sampling.linear else VK.FILTER_NEAREST
    wrap = (
        VK.SAMPLER_ADDRESS_MODE_REPEAT if sampling.repeat else VK.SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE
    )
    anisotropic = (
        sampling.anisotropic and not device.software and "samplerAnisotropy" in device.features
    )
    return device.create(
        "Sampler",
        magFilter=texel_filter,
        minFilter=texel_filter,
        mipmapMode=VK.SAMPLER_MIPMAP_MODE_LINEAR
        if sampling.mips == "linear"
        else VK.SAMPLER_MIPMAP_MODE_NEAREST,
        addressModeU=wrap,
        addressModeV=wrap,
        addressModeW=wrap,
        anisotropyEnable=anisotropic,
        maxAnisotropy=min(8.0, device.limits.maxSamplerAnisotropy) if anisotropic else 1.0,
        compareEnable=sampling.shadow,
        compareOp=VK.COMPARE_OP_GREATER_OR_EQUAL,
        maxLod=0.0 if sampling.mips == "none" else 1000.0,
    )
