"""Shader programs described as plain values, with their pipelines and descriptor sets."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from farfield.vk.api import NULL, VK, WHOLE_SIZE, CData, Handle, new
from farfield.vk.commands import STAGES
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image, Sampling, Use, block_of, format_of, make_sampler
from farfield.vk.plain_addresses import (
    needs_plain_addresses,
    with_plain_addresses,
    without_unrolling,
)

PUSH_BYTES = 128
FIRST_OWN_CONSTANT = 10

Shader = str | Path
"""A `.spv` file, less that ending: a name in the folder of `Pipelines`, or any path."""


class VertexInput(NamedTuple):
    """One vertex binding: packed attributes at consecutive locations, such as "R16G16_UINT"."""

    formats: tuple[str, ...]


class Blend(NamedTuple):
    """Vulkan's blend factors without their prefix."""

    source: str = "ONE"
    target: str = "ONE_MINUS_SRC_ALPHA"
    alpha: tuple[str, str] = ("ZERO", "ONE")
    """The same two for alpha."""


class Program(NamedTuple):
    """The shaders and the fixed state of a graphics pipeline."""

    vertex: Shader
    fragment: Shader | None
    inputs: tuple[VertexInput, ...] = ()
    topology: Literal["TRIANGLE_LIST", "TRIANGLE_STRIP", "POINT_LIST", "LINE_LIST"] = (
        "TRIANGLE_LIST"
    )
    culls: bool = False
    """Whether each use sets the faces to cull. Otherwise none are."""
    depth_test: Literal["GREATER", "GREATER_OR_EQUAL", "EQUAL", "LESS", "ALWAYS"] = "GREATER"
    """Depth is reversed: greater is nearer."""
    depth_write: bool = True
    blend: Blend | None = None
    constants: tuple[int, ...] = ()
    """Specialisation constants, with ids from 10 up."""


class Kernel(NamedTuple):
    """A compute shader."""

    shader: Shader
    constants: tuple[int, ...] = ()
    """As a program's."""


class Variant(NamedTuple):
    """What a pipeline depends on beside its program."""

    colour_format: str | None
    depth_format: str | None
    constants: tuple[int, ...] = ()
    """Specialisation constants that all programs share, with ids from 0 up."""
    wireframe: bool = False


class Texture(NamedTuple):
    image: Image
    sampling: Sampling = Sampling()


Resource = Texture | Buffer


class Bindings:
    """A descriptor set whose binding numbers follow the order of the resources."""

    def __init__(self, pipelines: "Pipelines", resources: Sequence[Resource]) -> None:
        device = pipelines.device
        self._pipelines = pipelines
        self.types = tuple(map(_descriptor_type, resources))
        sizes = [
            {"type": kind, "descriptorCount": self.types.count(kind)} for kind in set(self.types)
        ]
        self._pool = device.create("DescriptorPool", maxSets=1, pPoolSizes=sizes)
        info = new(
            "VkDescriptorSetAllocateInfo",
            descriptorPool=self._pool,
            pSetLayouts=[pipelines.set_layout(self.types)],
        )
        self.handle = device.vk.filled_handle(
            "AllocateDescriptorSets", "VkDescriptorSet", device.handle, info
        )
        self.resources = list(resources)
        for binding, resource in enumerate(resources):
            self.replace(binding, resource)

    def replace(self, binding: int, resource: Resource) -> None:
        """No submission that uses the set may be unfinished."""
        pipelines, fields = self._pipelines, dict[str, object]()
        self.resources[binding] = resource
        if isinstance(resource, Texture):
            fields["pImageInfo"] = {
                "sampler": pipelines.sampler(resource.sampling),
                "imageView": resource.image.view,
                "imageLayout": Use.SAMPLED.layout,
            }
        else:
            fields["pBufferInfo"] = {"buffer": resource.handle, "range": WHOLE_SIZE}
        write = new(
            "VkWriteDescriptorSet",
            dstSet=self.handle,
            dstBinding=binding,
            descriptorCount=1,
            descriptorType=self.types[binding],
            **fields,
        )
        pipelines.device.vk.UpdateDescriptorSets(pipelines.device.handle, 1, write, 0, NULL)

    def sampled(self) -> list[tuple[Image, Use]]:
        """For `Commands.use`, before drawing with the set."""
        return [(each.image, Use.SAMPLED) for each in self.resources if isinstance(each, Texture)]

    def destroy(self) -> None:
        self._pipelines.device.destroy("DescriptorPool", self._pool)


SetTypes = tuple[tuple[int, ...], ...]


class Pipelines:
    """Makes each pipeline, layout, shader module and sampler once."""

    def __init__(self, device: Device, shader_folder: Path) -> None:
        self.device, self._shader_folder = device, shader_folder
        self._samplers: dict[Sampling, Handle] = {}
        self._modules: dict[Shader, Handle] = {}
        self._set_layouts: dict[tuple[int, ...], Handle] = {}
        self._layouts: dict[SetTypes, Handle] = {}
        self._pipelines: dict[tuple[Program | Kernel, object, SetTypes], Handle] = {}

    def sampler(self, sampling: Sampling) -> Handle:
        if sampling not in self._samplers:
            self._samplers[sampling] = make_sampler(self.device, sampling)
        return self._samplers[sampling]

    def set_layout(self, types: tuple[int, ...]) -> Handle:
        if types not in self._set_layouts:
            bindings = [
                {"binding": i, "descriptorType": t, "descriptorCount": 1, "stageFlags": STAGES}
                for i, t in enumerate(types)
            ]
            self._set_layouts[types] = self.device.create("DescriptorSetLayout", pBindings=bindings)
        return self._set_layouts[types]

    def layout(self, sets: SetTypes) -> Handle:
        if sets not in self._layouts:
            self._layouts[sets] = self.device.create(
                "PipelineLayout",
                pSetLayouts=[self.set_layout(types) for types in sets],
                pPushConstantRanges=[{"stageFlags": STAGES, "size": PUSH_BYTES}],
            )
        return self._layouts[sets]

    @property
    def count(self) -> int:
        """How many pipelines have been made."""
        return len(self._pipelines)

    def pipeline(self, program: Program, variant: Variant, sets: SetTypes) -> Handle:
        key = program, variant, sets
        if (pipeline := self._pipelines.get(key)) is None:
            info = self._description(program, variant, self.layout(sets))
            pipeline = self._pipelines[key] = self._create("Graphics", info)
        return pipeline

    def compute_pipeline(self, kernel: Kernel, shared: tuple[int, ...], sets: SetTypes) -> Handle:
        """`shared` is as a variant's constants."""
        key = kernel, shared, sets
        if (pipeline := self._pipelines.get(key)) is None:
            stage = {
                "stage": VK.SHADER_STAGE_COMPUTE_BIT,
                "module": self._module(kernel.shader),
                "pName": "main",
                "pSpecializationInfo": _specialisation(shared, kernel.constants),
            }
            info = new("VkComputePipelineCreateInfo", stage=stage, layout=self.layout(sets))
            pipeline = self._pipelines[key] = self._create("Compute", info)
        return pipeline

    def _create(self, sort: str, info: CData) -> Handle:
        device = self.device
        cache = device.pipeline_cache.handle if device.pipeline_cache else NULL
        function = f"Create{sort}Pipelines"
        made = device.vk.filled_handle(function, "VkPipeline", device.handle, cache, 1, info, NULL)
        return device.own("Pipeline", made)

    def _module(self, name: Shader) -> Handle:
        if name not in self._modules:
            source = name if isinstance(name, Path) else self._shader_folder / name
            code = Path(f"{source}.spv").read_bytes()
            if needs_plain_addresses(self.device.driver):
                code = with_plain_addresses(without_unrolling(code))
            self._modules[name] = self.device.create("ShaderModule", codeSize=len(code), pCode=code)
        return self._modules[name]

    def _description(self, program: Program, variant: Variant, layout: Handle) -> CData:
        shaders = {
            VK.SHADER_STAGE_VERTEX_BIT: program.vertex,
            VK.SHADER_STAGE_FRAGMENT_BIT: program.fragment,
        }
        dynamic = [VK.DYNAMIC_STATE_VIEWPORT, VK.DYNAMIC_STATE_SCISSOR]
        colours = [format_of(variant.colour_format)] if variant.colour_format else []
        return new(
            "VkGraphicsPipelineCreateInfo",
            pNext=new(
                "VkPipelineRenderingCreateInfo",
                pColorAttachmentFormats=colours,
                depthAttachmentFormat=format_of(variant.depth_format or "UNDEFINED"),
            ),
            pStages=[
                {
                    "stage": stage,
                    "module": self._module(name),
                    "pName": "main",
                    "pSpecializationInfo": _specialisation(variant.constants, program.constants),
                }
                for stage, name in shaders.items()
                if name
            ],
            pVertexInputState=_vertex_input(program.inputs),
            pInputAssemblyState={"topology": getattr(VK, f"PRIMITIVE_TOPOLOGY_{program.topology}")},
            pViewportState={"viewportCount": 1, "scissorCount": 1},
            pRasterizationState={
                "frontFace": VK.FRONT_FACE_COUNTER_CLOCKWISE,
                "polygonMode": VK.POLYGON_MODE_LINE if variant.wireframe else VK.POLYGON_MODE_FILL,
                "lineWidth": 1.0,
            },
            pMultisampleState={"rasterizationSamples": VK.SAMPLE_COUNT_1_BIT},
            pDepthStencilState={
                "depthTestEnable": variant.depth_format is not None,
                "depthWriteEnable": variant.depth_format is not None and program.depth_write,
                "depthCompareOp": getattr(VK, f"COMPARE_OP_{program.depth_test}"),
            },
            pColorBlendState={"pAttachments": [_blending(program)] * len(colours)},
            pDynamicState={
                "pDynamicStates": dynamic + [VK.DYNAMIC_STATE_CULL_MODE] * program.culls
            },
            layout=layout,
        )


def _specialisation(shared: tuple[int, ...], own: tuple[int, ...]) -> dict[str, object]:
    constants = dict(enumerate(shared)) | dict(enumerate(own, FIRST_OWN_CONSTANT))
    return {
        "pMapEntries": [
            {"constantID": constant, "offset": 4 * index, "size": 4}
            for index, constant in enumerate(constants)
        ],
        "dataSize": 4 * len(constants),
        "pData": struct.pack(f"{len(constants)}i", *constants.values()),
    }


def _descriptor_type(resource: Resource) -> int:
    if isinstance(resource, Texture):
        return VK.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER
    return VK.DESCRIPTOR_TYPE_STORAGE_BUFFER


def _vertex_input(inputs: Sequence[VertexInput]) -> dict[str, object]:
    bindings: list[tuple[int, ...]] = []
    attributes: list[tuple[int, ...]] = []
    for binding, each in enumerate(inputs):
        offset = 0
        for name in each.formats:
            attributes.append((len(attributes), binding, format_of(name), offset))
            offset += block_of(name)[1]
        bindings.append((binding, offset, 0))
    return {"pVertexBindingDescriptions": bindings, "pVertexAttributeDescriptions": attributes}


def _blending(program: Program) -> dict[str, int]:
    state = {"colorWriteMask": 15}
    if program.blend:
        state.update(
            blendEnable=1,
            srcColorBlendFactor=getattr(VK, f"BLEND_FACTOR_{program.blend.source}"),
            dstColorBlendFactor=getattr(VK, f"BLEND_FACTOR_{program.blend.target}"),
            srcAlphaBlendFactor=getattr(VK, f"BLEND_FACTOR_{program.blend.alpha[0]}"),
            dstAlphaBlendFactor=getattr(VK, f"BLEND_FACTOR_{program.blend.alpha[1]}"),
        )
    return state
