"""Makes the software driver answer as MoltenVK does, at the level of Vulkan's own calls."""

from farfield.vk.api import NULL, VK, Functions, ffi, text

SUBSET = "VK_KHR_portability_subset"
# From vulkan_beta.h: the struct's type, and its members after `pNext`.
SUBSET_TYPE = 1000163000
MEMBERS = """constantAlphaColorBlendFactors events imageViewFormatReinterpretation
imageViewFormatSwizzle imageView2DOn3DImage multisampleArrayImage mutableComparisonSamplers
pointPolygons samplerMipLodBias separateStencilMaskRef shaderSampleRateInterpolationFunctions
tessellationIsolines tessellationPointMode triangleFans vertexAttributeAccessBeyondStride"""


def _take_subset(head):
    """Unlink the subset's struct, which the real driver does not know, and return its members."""
    link = ffi.cast("VkBaseOutStructure *", head)
    while link.pNext != NULL:
        if link.pNext.sType == SUBSET_TYPE:
            found, link.pNext = link.pNext, link.pNext.pNext
            return ffi.cast("VkBool32 *", found + 1)
        link = link.pNext
    return None


def pretend_moltenvk(monkeypatch, offered):
    """A GPU with just these features of the portability subset.

    Returns the list of the features that each device was opened with.
    """
    load, listed, opened = Functions._load, Functions.listed, []

    def extensions(vk, name, *arguments):
        items = listed(vk, name, *arguments)
        if name == "EnumerateDeviceExtensionProperties":
            items.append(ffi.new("VkExtensionProperties *", {"extensionName": SUBSET.encode()}))
        return items

    def loaded(vk, symbol):
        real = load(vk, symbol)

        def properties(physical, result):
            real(physical, result)
            result.deviceType = VK.PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU

        def features(physical, result):
            if members := _take_subset(result):
                for index, name in enumerate(MEMBERS.split()):
                    members[index] = name in offered
            real(physical, result)

        def create(physical, info, *rest):
            given = info.ppEnabledExtensionNames[0 : info.enabledExtensionCount]
            others = [name for name in given if text(name) != SUBSET]
            assert len(others) == len(given) - 1, "a device that offers the subset must get it"
            members = _take_subset(info) or [0] * 15
            opened.append({name for index, name in enumerate(MEMBERS.split()) if members[index]})
            names = ffi.new("char *[]", others)
            info.ppEnabledExtensionNames, info.enabledExtensionCount = names, len(others)
            return real(physical, info, *rest)

        stand_in = {
            "vkGetPhysicalDeviceProperties": properties,
            "vkGetPhysicalDeviceFeatures2": features,
            "vkCreateDevice": create,
        }.get(symbol)
        return ffi.callback(ffi.typeof(real), stand_in, error=_failure(real)) if stand_in else real

    monkeypatch.setattr(Functions, "listed", extensions)
    monkeypatch.setattr(Functions, "_load", loaded)
    return opened


def _failure(function):
    return None if ffi.typeof(function).result.kind == "void" else VK.ERROR_INITIALIZATION_FAILED
