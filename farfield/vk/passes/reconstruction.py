"""A reconstruction is drawn as a mesh is."""

from farfield.vk.passes.mesh import MeshPass

PASS = MeshPass
