"""Makes a software driver take the paths of a GPU, and be as unforgiving."""

import ctypes
import mmap

import numpy as np

FENCE_BYTES = 128 << 20


def pretend_gpu(monkeypatch):
    from farfield.vk.device import Device  # only now, since importing it picks the driver

    open_device = Device._open_device

    def opened(device, physical):
        open_device(device, physical)
        device.software = False
        if "llvmpipe" in device.driver:  # Its anisotropic filter garbles edges in compute shaders.
            device.features.discard("samplerAnisotropy")

    monkeypatch.setattr(Device, "_open_device", opened)


def recycle_memory(monkeypatch):
    """New device memory holds what looks like depths and ids, and a read beyond it is a crash."""
    words = np.random.default_rng(0).integers(1 << 22, 5 << 22, 1 << 16, np.uint32)
    words[::7], words[3::11] = np.float32([np.nan, 0.5]).view(np.uint32)

    def used_pages(size):
        pages = mmap.mmap(-1, size + 2 * FENCE_BYTES, flags=mmap.MAP_PRIVATE)
        start = ctypes.addressof(ctypes.c_char.from_buffer(pages))
        for fence in start, start + FENCE_BYTES + size:
            assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(fence), FENCE_BYTES, 0)
        inside = memoryview(pages)[FENCE_BYTES:-FENCE_BYTES]
        np.frombuffer(inside, np.uint32)[:] = np.resize(words, size // 4)
        return inside

    monkeypatch.setattr("farfield.vk.memory._huge_pages", used_pages)
