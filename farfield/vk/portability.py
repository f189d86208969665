"""`VK_KHR_portability_subset`: the parts of Vulkan that a device such as MoltenVK's may lack.

The extension is provisional, so the `vulkan` package does not declare its struct.
"""

import ctypes

from farfield.vk.api import CData, Functions, Handle, ffi, new

PORTABILITY_SUBSET = "VK_KHR_portability_subset"
STRUCTURE_TYPE = 1000163000
FEATURES = (
    "constantAlphaColorBlendFactors",
    "events",
    "imageViewFormatReinterpretation",
    "imageViewFormatSwizzle",
    "imageView2DOn3DImage",
    "multisampleArrayImage",
    "mutableComparisonSamplers",
    "pointPolygons",
    "samplerMipLodBias",
    "separateStencilMaskRef",
    "shaderSampleRateInterpolationFunctions",
    "tessellationIsolines",
    "tessellationPointMode",
    "triangleFans",
    "vertexAttributeAccessBeyondStride",
)
REQUIRED_FEATURES = ("mutableComparisonSamplers",)  # for the shadow pages


class SubsetFeatures(ctypes.Structure):
    """`VkPhysicalDevicePortabilitySubsetFeaturesKHR`."""

    _fields_ = (
        ("sType", ctypes.c_int32),
        ("pNext", ctypes.c_void_p),
        *((name, ctypes.c_uint32) for name in FEATURES),
    )

    @property
    def pointer(self) -> CData:
        """For the end of a `pNext` chain. It keeps the struct alive."""
        return ffi.from_buffer(self)

    def missing(self) -> list[str]:
        return [name for name in REQUIRED_FEATURES if not getattr(self, name)]


def offered_subset(vk: Functions, physical: Handle) -> SubsetFeatures:
    subset = SubsetFeatures(STRUCTURE_TYPE)
    vk.GetPhysicalDeviceFeatures2(physical, new("VkPhysicalDeviceFeatures2", pNext=subset.pointer))
    return subset
