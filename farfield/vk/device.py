"""Opens a Vulkan instance, device and queue, and owns the objects that are made on them."""

import ctypes
import logging
import os
import sys
from collections.abc import Callable, Sequence

from farfield.errors import DeviceError, UsageError
from farfield.vk.api import NULL, VERSION_1_3, VK, CData, Functions, Handle, ffi, new, text
from farfield.vk.pipeline_cache import PipelineCache
from farfield.vk.portability import PORTABILITY_SUBSET, offered_subset

log = logging.getLogger("farfield")

HOST_MEMORY = "VK_EXT_external_memory_host"
VALIDATION_LAYER = "VK_LAYER_KHRONOS_validation"
REQUIRED_FEATURES = ("multiDrawIndirect", "drawIndirectFirstInstance", "textureCompressionBC")
OPTIONAL_FEATURES = ("samplerAnisotropy", "largePoints", "fillModeNonSolid")
PORTABILITY = "VK_KHR_portability_enumeration"
# What `Pipelines` makes, which holds none of the device's heap.
LASTING = {
    *("DescriptorSetLayout", "Pipeline", "PipelineCache"),
    *("PipelineLayout", "Sampler", "ShaderModule"),
}

SurfaceMaker = Callable[[Handle], Handle]


class Device:
    """With `FARFIELD_VALIDATION=1` the validation layers run, and `close` raises on any message."""

    def __init__(
        self,
        choice: str | int | None = None,
        *,
        window_extensions: Sequence[str] = (),
        make_surface: SurfaceMaker | None = None,
    ) -> None:
        self.vk = Functions()
        self.messages: list[str] = []
        self.allocated_bytes = 0
        self.handle: Handle = NULL
        self.surface: Handle = NULL
        self._messenger: Handle = NULL
        self._owned: dict[tuple[str, Handle], object] = {}
        self.pipeline_cache: PipelineCache | None = None
        self._open_instance(window_extensions)
        try:
            if make_surface:
                self.surface = make_surface(self.vk.instance)
            self._open_device(self._choose(choice))
        except BaseException:
            self.close()
            raise

    def create(self, kind: str, /, **fields: object) -> Handle:
        """`vkCreate<kind>`. The object is destroyed with the device, or earlier by `destroy`."""
        base = kind.removesuffix("KHR")
        info = new(f"Vk{base}CreateInfo{kind[len(base) :]}", **fields)
        handle = ffi.new(f"Vk{kind} *")
        getattr(self.vk, f"Create{kind}")(self.handle, info, NULL, handle)
        return self.own(kind, handle[0])

    def own(self, kind: str, handle: Handle, needs: object = None) -> Handle:
        """What it `needs` is kept alive with it."""
        self._owned[kind, handle] = needs
        return handle

    def destroy(self, kind: str, handle: Handle) -> None:
        _needs = self._owned.pop((kind, handle))
        function = "FreeMemory" if kind == "DeviceMemory" else f"Destroy{kind}"
        getattr(self.vk, function)(self.handle, handle, NULL)

    @property
    def object_count(self) -> int:
        return len(self._owned)

    @property
    def heap_bytes(self) -> int | None:
        """Of the device's own memory. None for a software driver, which takes the host's."""
        heaps = self.memory.memoryHeaps[0 : self.memory.memoryHeapCount]
        own = [heap.size for heap in heaps if heap.flags & VK.MEMORY_HEAP_DEVICE_LOCAL_BIT]
        return None if self.software else int(max(own))

    def supports(self, image_format: int, features: int) -> bool:
        properties = self.vk.filled(
            "GetPhysicalDeviceFormatProperties", "VkFormatProperties", self.physical, image_format
        )
        return bool(properties.optimalTilingFeatures & features == features)

    def wait(self) -> None:
        self.vk.DeviceWaitIdle(self.handle)

    def clear(self) -> None:
        """Destroy all but the pipelines, for another use. As `close`, it raises on any message."""
        self.wait()
        if self.pipeline_cache:
            self.pipeline_cache.save()
        for kind, handle in reversed(list(self._owned)):
            if kind not in LASTING:
                self.destroy(kind, handle)
        self.allocated_bytes = 0
        self._make_command_pool()
        self._raise_messages()

    def close(self) -> None:
        vk = self.vk
        if vk.instance == NULL:
            return
        if self.handle != NULL:
            try:
                self.wait()
                if self.pipeline_cache:
                    self.pipeline_cache.save()
            except DeviceError as error:  # a lost device must still be destroyed
                log.debug("%s", error)
            for kind, handle in reversed(list(self._owned)):
                self.destroy(kind, handle)
            vk.DestroyDevice(self.handle, NULL)
        if self.surface != NULL:
            vk.DestroySurfaceKHR(vk.instance, self.surface, NULL)
        if self._messenger != NULL:
            vk.DestroyDebugUtilsMessengerEXT(vk.instance, self._messenger, NULL)
        vk.DestroyInstance(vk.instance, NULL)
        vk.instance = self.handle = NULL
        self._raise_messages()

    def _raise_messages(self) -> None:
        if self.messages:
            listed = "\n".join(self.messages[:5])
            raise DeviceError(f"{len(self.messages)} Vulkan validation messages:\n{listed}")

    def _open_instance(self, window_extensions: Sequence[str]) -> None:
        vk = self.vk
        offered = vk.listed("EnumerateInstanceExtensionProperties", "VkExtensionProperties", NULL)
        portable = PORTABILITY in {text(each.extensionName) for each in offered}
        extensions = [*window_extensions, *[PORTABILITY] * portable]
        validate = os.environ.get("FARFIELD_VALIDATION") == "1"
        chain = NULL
        if validate:
            layers = vk.listed("EnumerateInstanceLayerProperties", "VkLayerProperties")
            if VALIDATION_LAYER not in {text(layer.layerName) for layer in layers}:
                raise DeviceError("FARFIELD_VALIDATION is set, but the layers are not installed")
            extensions += ["VK_EXT_debug_utils", "VK_EXT_validation_features"]
            synchronization = VK.VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT
            chain = new("VkValidationFeaturesEXT", pEnabledValidationFeatures=[synchronization])
        info = new(
            "VkInstanceCreateInfo",
            pNext=chain,
            flags=VK.INSTANCE_CREATE_ENUMERATE_PORTABILITY_BIT_KHR * portable,
            pApplicationInfo={"pEngineName": "Farfield", "apiVersion": VERSION_1_3},
            ppEnabledLayerNames=[VALIDATION_LAYER] * validate,
            ppEnabledExtensionNames=extensions,
        )
        vk.instance = vk.filled_handle("CreateInstance", "VkInstance", info, NULL)
        if validate:
            self._listen()

    def _listen(self) -> None:
        messages = self.messages

        def on_message(_severity: int, _types: int, data: CData, _user: CData) -> int:
            messages.append(text(data.pMessage))
            log.error("%s", messages[-1])
            return 0

        self._callback = ffi.callback("PFN_vkDebugUtilsMessengerCallbackEXT", on_message)
        info = new(
            "VkDebugUtilsMessengerCreateInfoEXT",
            messageSeverity=VK.DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT
            | VK.DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
            messageType=VK.DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT
            | VK.DEBUG_UTILS_MESSAGE_TYPE_PERFORMANCE_BIT_EXT,
            pfnUserCallback=self._callback,
        )
        self._messenger = self.vk.filled_handle(
            "CreateDebugUtilsMessengerEXT", "VkDebugUtilsMessengerEXT", self.vk.instance, info, NULL
        )

    def _properties(self, physical: Handle) -> CData:
        return self.vk.filled("GetPhysicalDeviceProperties", "VkPhysicalDeviceProperties", physical)

    def _choose(self, choice: str | int | None) -> Handle:
        """The best device; `choice` is an index, or part of a name, or `cpu` or `gpu`."""
        preference = [
            VK.PHYSICAL_DEVICE_TYPE_CPU,
            VK.PHYSICAL_DEVICE_TYPE_OTHER,
            VK.PHYSICAL_DEVICE_TYPE_VIRTUAL_GPU,
            VK.PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU,
            VK.PHYSICAL_DEVICE_TYPE_DISCRETE_GPU,
        ]
        wanted = None if choice is None else str(choice).casefold()
        names, candidates = [], []
        devices = self.vk.listed("EnumeratePhysicalDevices", "VkPhysicalDevice", self.vk.instance)
        for index, physical in enumerate(devices):
            properties = self._properties(physical)
            name, rank = text(properties.deviceName), preference.index(properties.deviceType)
            names.append(f"{index}: {name}")
            labels = (None, "auto", str(index), *(["gpu"] if rank else ["cpu", "software"]))
            if wanted in labels or (wanted and not wanted.isdigit() and wanted in name.casefold()):
                candidates.append((self._missing(physical), -rank, index))
        if not candidates:
            error = UsageError if wanted else DeviceError
            raise error(f"no Vulkan device matches {choice!r}; found {', '.join(names) or 'none'}")
        missing, _, index = min(candidates)
        if missing:
            raise DeviceError(f"the Vulkan device {names[index]} lacks {missing}")
        self.index = index
        return Handle(devices[index])

    def _features(self, physical: Handle) -> CData:
        return self.vk.filled("GetPhysicalDeviceFeatures", "VkPhysicalDeviceFeatures", physical)

    def _missing(self, physical: Handle) -> str:
        if self._properties(physical).apiVersion < VERSION_1_3:
            return "Vulkan 1.3"
        if self._queue_family(physical) is None:
            return "a queue that can draw" + ("" if self.surface == NULL else " to this window")
        features = self._features(physical)
        missing = [name for name in REQUIRED_FEATURES if not getattr(features, name)]
        if PORTABILITY_SUBSET in self._offered_extensions(physical):
            missing += offered_subset(self.vk, physical).missing()
        return ", ".join(missing)

    def _offered_extensions(self, physical: Handle) -> set[str]:
        listing = "EnumerateDeviceExtensionProperties", "VkExtensionProperties"
        return {text(each.extensionName) for each in self.vk.listed(*listing, physical, NULL)}

    def _queue_family(self, physical: Handle) -> int | None:
        vk, work = self.vk, VK.QUEUE_GRAPHICS_BIT | VK.QUEUE_COMPUTE_BIT
        listing = "GetPhysicalDeviceQueueFamilyProperties", "VkQueueFamilyProperties"
        for index, family in enumerate(vk.listed(*listing, physical)):
            presents = self.surface == NULL or vk.filled_handle(
                "GetPhysicalDeviceSurfaceSupportKHR", "VkBool32", physical, index, self.surface
            )
            if family.queueFlags & work == work and presents:
                return index
        return None

    def _open_device(self, physical: Handle) -> None:
        vk = self.vk
        self.physical = physical
        self._own_properties = self._properties(physical)  # keeps `limits` alive
        self.limits = self._own_properties.limits
        self.name = text(self._own_properties.deviceName)
        self.software = bool(self._own_properties.deviceType == VK.PHYSICAL_DEVICE_TYPE_CPU)
        sizes = new("VkPhysicalDeviceSubgroupSizeControlProperties")
        driver = new("VkPhysicalDeviceDriverProperties", pNext=sizes)
        vk.GetPhysicalDeviceProperties2(physical, new("VkPhysicalDeviceProperties2", pNext=driver))
        self.least_subgroup = int(sizes.minSubgroupSize)
        self.driver = f"{text(driver.driverName)} {text(driver.driverInfo)}".strip()
        if self.software:
            _keep_freed_memory()
        self.memory = vk.filled(
            "GetPhysicalDeviceMemoryProperties", "VkPhysicalDeviceMemoryProperties", physical
        )
        self.queue_family = self._queue_family(physical)
        offered = self._features(physical)
        self.features = {f for f in REQUIRED_FEATURES + OPTIONAL_FEATURES if getattr(offered, f)}
        wanted = {PORTABILITY_SUBSET}
        if self.surface != NULL:
            wanted.add("VK_KHR_swapchain")
        if driver.driverID == VK.DRIVER_ID_MESA_LLVMPIPE and sys.platform == "linux":
            wanted.add(HOST_MEMORY)
        self.extensions = wanted & self._offered_extensions(physical)
        chain = NULL
        if PORTABILITY_SUBSET in self.extensions:  # all that it offers, as plug-ins may use more
            chain = offered_subset(vk, physical).pointer
        chain = new(
            "VkPhysicalDeviceBufferDeviceAddressFeatures", pNext=chain, bufferDeviceAddress=1
        )
        chain = new(
            "VkPhysicalDeviceVulkan13Features", pNext=chain, dynamicRendering=1, maintenance4=1
        )
        info = new(
            "VkDeviceCreateInfo",
            pNext=chain,
            pQueueCreateInfos=[{"queueFamilyIndex": self.queue_family, "pQueuePriorities": [1.0]}],
            ppEnabledExtensionNames=sorted(self.extensions),
            pEnabledFeatures=dict.fromkeys(self.features, 1),
        )
        self.handle = vk.filled_handle("CreateDevice", "VkDevice", physical, info, NULL)
        self.queue = vk.filled_handle(
            "GetDeviceQueue", "VkQueue", self.handle, self.queue_family, 0
        )
        self._make_command_pool()
        self.pipeline_cache = PipelineCache(self, self._own_properties)

    def _make_command_pool(self) -> None:
        self.command_pool = self.create(
            "CommandPool",
            flags=VK.COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT,
            queueFamilyIndex=self.queue_family,
        )


def _keep_freed_memory() -> None:
    """A software driver allocates its triangle bins anew for each frame. If glibc has handed them
    back to the kernel meanwhile, page faults take half of the geometry's time.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        mallopt(trim_threshold, 256 << 20)
        mallopt(top_pad, 64 << 20)
        mallopt(mmap_threshold, 32 << 20)  # setting the others would freeze it at 128 KB
