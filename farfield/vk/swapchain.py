"""Shows pictures in a window: the swapchain, its semaphores, and the frames in flight."""

from collections.abc import Callable
from time import perf_counter

from farfield.errors import DeviceError
from farfield.vk.api import NULL, VK, Handle, VulkanError, ffi, new
from farfield.vk.commands import FOREVER, FRAMES_IN_FLIGHT, Commands
from farfield.vk.device import Device
from farfield.vk.memory import Image, Use, format_of

# Pictures hold sRGB values already, so the format must not encode them again.
FORMATS = ("B8G8R8A8_UNORM", "R8G8B8A8_UNORM", "A2B10G10R10_UNORM_PACK32")
USAGE = VK.IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK.IMAGE_USAGE_TRANSFER_DST_BIT
STREAM_BYTES = 1 << 19
_ANY_SIZE = 2**32 - 1


class Swapchain:
    """Follows the window's size, and is made again whenever the surface has outgrown it."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.format = self._choose_format()
        self.waited_seconds = 0.0
        self._handle: Handle = NULL
        self._asked: tuple[int, int] | None = None
        self._images: list[Image] = []
        # One for each image: only its next acquisition shows that presenting has let go of it.
        self._drawn: list[Handle] = []
        self._ring = [
            (Commands(device, STREAM_BYTES), device.create("Semaphore"))
            for _ in range(FRAMES_IN_FLIGHT)
        ]

    def show(
        self, picture: Image, size: tuple[int, int], overlay: Callable[[Commands, Image], None]
    ) -> bool:
        """Scale a picture to the window and draw over it. False asks for another try."""
        if size != self._asked and not self._recreate(size):
            return False
        start = perf_counter()
        self._ring.reverse()
        commands, acquired = self._ring[0]
        commands.wait()
        index = ffi.new("uint32_t *")
        arguments = self.device.handle, self._handle, FOREVER, acquired, NULL, index
        usable = self._call("AcquireNextImageKHR", *arguments)
        self.waited_seconds += perf_counter() - start
        if not usable:
            return False
        image, drawn = self._images[index[0]], self._drawn[index[0]]
        image.use = Use.UNDEFINED
        _scale(commands.begin(), picture, image)
        overlay(commands, image)
        commands.use((image, Use.PRESENT))
        info = new(
            "VkPresentInfoKHR",
            pWaitSemaphores=[drawn],
            pSwapchains=[self._handle],
            pImageIndices=index,
        )
        start = perf_counter()
        commands.submit(after=acquired, signal=drawn)
        shown = self._call("QueuePresentKHR", self.device.queue, info)
        self.waited_seconds += perf_counter() - start
        return shown

    def _call(self, function: str, *arguments: object) -> bool:
        """Whether it took effect. A suboptimal swapchain serves this frame, and no more."""
        try:
            result = getattr(self.device.vk, function)(*arguments)
        except VulkanError as error:
            if error.result != VK.ERROR_OUT_OF_DATE_KHR:
                raise
            result = error.result
        if result != VK.SUCCESS:
            self._asked = None
        return bool(result >= 0)

    def _choose_format(self) -> str:
        device = self.device
        listing = "GetPhysicalDeviceSurfaceFormatsKHR", "VkSurfaceFormatKHR"
        offered = {
            each.format
            for each in device.vk.listed(*listing, device.physical, device.surface)
            if each.colorSpace == VK.COLOR_SPACE_SRGB_NONLINEAR_KHR
        }
        for name in FORMATS:
            if format_of(name) in offered:
                return name
        raise DeviceError(f"{device.name} offers this window none of {', '.join(FORMATS)}")

    def _recreate(self, size: tuple[int, int]) -> bool:
        device = self.device
        asking = "GetPhysicalDeviceSurfaceCapabilitiesKHR", "VkSurfaceCapabilitiesKHR"
        able = device.vk.filled(*asking, device.physical, device.surface)
        extent = able.currentExtent.width, able.currentExtent.height
        if extent[0] == _ANY_SIZE:
            most = able.maxImageExtent
            extent = min(size[0], most.width), min(size[1], most.height)
        if not all(extent):
            return False
        if able.supportedUsageFlags & USAGE != USAGE:
            raise DeviceError(f"{device.name} cannot copy a picture to this window")
        device.wait()
        old, alphas = self._handle, able.supportedCompositeAlpha
        self._handle = device.create(
            "SwapchainKHR",
            surface=device.surface,
            minImageCount=min(able.minImageCount + 1, able.maxImageCount or _ANY_SIZE),
            imageFormat=format_of(self.format),
            imageExtent=extent,
            imageArrayLayers=1,
            imageUsage=USAGE,
            preTransform=able.currentTransform,
            compositeAlpha=alphas & -alphas,  # the lowest bit is the opaque one
            presentMode=VK.PRESENT_MODE_FIFO_KHR,
            clipped=1,
            oldSwapchain=old,
        )
        for image, semaphore in zip(self._images, self._drawn, strict=True):
            image.destroy()
            device.destroy("Semaphore", semaphore)
        if old != NULL:
            device.destroy("SwapchainKHR", old)
        handles = device.vk.listed("GetSwapchainImagesKHR", "VkImage", device.handle, self._handle)
        self._images = [Image(device, self.format, extent, borrowed=each) for each in handles]
        self._drawn = [device.create("Semaphore") for _ in handles]
        self._asked = size
        return True


def _scale(commands: Commands, source: Image, target: Image) -> None:
    commands.use((source, Use.COPY_FROM), (target, Use.COPY_TO))
    layer = VK.IMAGE_ASPECT_COLOR_BIT, 0, 0, 1
    boxes = [[(0, 0, 0), (*each.size, 1)] for each in (source, target)]
    commands.vk.CmdBlitImage(
        commands.handle,
        *(source.handle, Use.COPY_FROM.layout, target.handle, Use.COPY_TO.layout),
        1,
        ffi.new("VkImageBlit *", (layer, boxes[0], layer, boxes[1])),
        VK.FILTER_NEAREST if source.size == target.size else VK.FILTER_LINEAR,
    )
