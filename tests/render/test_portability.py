"""What a hardware GPU demands and a software driver forgives, on scenes of every kind."""

from collections import Counter

import numpy as np
import pytest

import farfield
from farfield.vk import memory
from farfield.vk.api import VK
from farfield.vk.device import REQUIRED_FEATURES, Device
from farfield.vk.pipelines import PUSH_BYTES, Kernel, Pipelines
from tests.support.everything import DRAWN, FROZEN, camera_on, catalog_with, options_for

SIZE = 96, 72
# The least that Vulkan 1.3 guarantees, from the table "Required Limits" of its specification.
MAX_DESCRIPTORS = {
    VK.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER: 16,
    VK.DESCRIPTOR_TYPE_STORAGE_BUFFER: 4,
}
MAX_SETS, MAX_ATTRIBUTES, MAX_PUSH_BYTES = 4, 16, 128
VERTEX_FORMATS = {
    f"{''.join(f'{channel}{bits}' for channel in 'RGBA'[:channels])}_{kind}"
    for bits, counts, kinds in [
        (8, (1, 2, 4), ("UNORM", "SNORM", "UINT", "SINT")),
        (16, (1, 2, 4), ("UNORM", "SNORM", "UINT", "SINT", "SFLOAT")),
        (32, (1, 2, 3, 4), ("UINT", "SINT", "SFLOAT")),
    ]
    for channels in counts
    for kind in kinds
}


@pytest.fixture
def plain_gpu(monkeypatch):
    """Takes a GPU's code paths, with no optional feature and memory that is not coherent."""
    open_device, allocate = Device._open_device, memory._Allocation.__init__

    def opened(device, physical):
        open_device(device, physical)
        device.software = False
        device.features = set(REQUIRED_FEATURES)

    def allocated(allocation, *arguments):
        allocate(allocation, *arguments)
        allocation.coherent = False

    def pretend():
        monkeypatch.delenv("FARFIELD_RASTERISER", raising=False)
        monkeypatch.setattr(Device, "_open_device", opened)
        monkeypatch.setattr(memory._Allocation, "__init__", allocated)

    return pretend


@pytest.fixture
def pipelines(monkeypatch):
    """The program or kernel and the descriptor types of each pipeline that is asked for."""
    asked = set()

    def noting(make):
        def noted(self, program, variant, sets):
            asked.add((program, sets))
            return make(self, program, variant, sets)

        return noted

    for name in "pipeline", "compute_pipeline":
        monkeypatch.setattr(Pipelines, name, noting(getattr(Pipelines, name)))
    return asked


def assert_guaranteed(program, sets):
    assert len(sets) <= MAX_SETS, program
    for kind, count in Counter(kind for types in sets for kind in types).items():
        assert count <= MAX_DESCRIPTORS[kind], program
    if isinstance(program, Kernel):
        return
    read = [name for each in program.inputs for name in each.formats]
    assert len(read) <= MAX_ATTRIBUTES, program
    assert set(read) <= VERTEX_FORMATS, program
    assert all(memory.block_of(name)[1] % 4 == 0 for name in read), program  # as Metal needs
    if program.blend:  # the portability subset may lack these
        assert not any(
            "CONSTANT" in factor for factor in (*program.blend[:2], *program.blend.alpha)
        )


@pytest.mark.parametrize("name", DRAWN)
def test_the_paths_of_a_gpu_give_the_same_picture_within_guaranteed_limits(
    name, every_kind_catalog, plain_gpu, pipelines, request
):
    catalog = every_kind_catalog if name in FROZEN else catalog_with(name, request)
    scene, seen = farfield.open(catalog), camera_on(name)
    options = options_for(name) | {"without": "shadows"}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        software = renderer.render(seen)
        layer, normal = software.layer, software.normal
    plain_gpu()
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        renderer.render(seen, realtime=True)
        hardware = renderer.render(seen)
        assert (hardware.layer == layer).mean() > 0.98
        # Only a GPU filters the normals of foliage.
        assert np.nanmedian((hardware.normal * normal).sum(axis=2)) > 0.98
    assert hardware.stats["nodes"][name] > 0
    assert np.abs(hardware.color.astype(int) - software.color).mean() < 3
    assert pipelines
    for program, sets in pipelines:
        assert_guaranteed(program, sets)
    assert PUSH_BYTES <= MAX_PUSH_BYTES
