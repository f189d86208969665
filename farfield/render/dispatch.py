"""Binds the frame's shaders to their jobs, and dispatches those that are compute shaders."""

import os
import struct
from collections.abc import Sequence
from typing import NamedTuple

from farfield.render.arena import Arena
from farfield.render.layouts import PICTURE, STRIP, TILE, Job
from farfield.vk.api import VK, Handle
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Bindings, Kernel, Pipelines, Program, Variant

PUSHED = struct.Struct("QI")
MOST_THREADS = 32


class Switches(NamedTuple):
    """The specialisation constants of `spirv/include/view.glsl`, in order."""

    shadows: int = 0
    output: int = PICTURE
    tinted: int = 0
    software: int = 0
    warped: int = 0
    lanes: int = TILE
    subgroup: int = 1
    draped: int = 0
    region: int = 0


class Dispatcher:
    def __init__(self, pipelines: Pipelines) -> None:
        self.pipelines, software = pipelines, pipelines.device.software
        self.lanes = TILE if software else STRIP
        """The width of a workgroup that goes over pixels."""
        self.threads = min(os.cpu_count() or 1, MOST_THREADS) if software else 1

    def dealt(self, groups: int) -> int:
        """How many to dispatch, for a shader that numbers them with `dealt`."""
        return -(-groups // self.threads) * self.threads

    def over(self, size: tuple[int, int], layers: int = 1) -> tuple[int, int, int]:
        """The workgroups that cover so many pixels."""
        return -(-size[0] // STRIP), self.dealt(-(-size[1] // TILE)), layers

    def run(
        self,
        commands: Commands,
        arena: Arena,
        kernel: Kernel,
        switches: Switches,
        sets: Sequence[Bindings],
        job: Job,
        groups: tuple[int, int, int],
    ) -> None:
        """With no groups, this only makes the pipeline, and has a software driver compile it."""
        types = tuple([each.types for each in sets])
        pipeline = self.pipelines.compute_pipeline(kernel, switches, types)
        layout, handles = self.pipelines.layout(types), [each.handle for each in sets]
        commands.bind(VK.PIPELINE_BIND_POINT_COMPUTE, pipeline, layout, handles)
        commands.push(layout, PUSHED.pack(self.address_of(commands, arena, job), 0))
        commands.vk.CmdDispatch(commands.handle, *groups)

    def address_of(self, commands: Commands, arena: Arena, job: Job) -> int:
        arena.read_by(commands)
        job = job._replace(arena=arena.address, threads=self.threads)
        return arena.address + arena.keep(job.packed())

    def bind(
        self, commands: Commands, program: Program, variant: Variant, sets: Sequence[Bindings]
    ) -> Handle:
        """For drawing. Returns the layout, to push constants with."""
        types = tuple([each.types for each in sets])
        pipeline = self.pipelines.pipeline(program, variant, types)
        layout, handles = self.pipelines.layout(types), [each.handle for each in sets]
        commands.bind(VK.PIPELINE_BIND_POINT_GRAPHICS, pipeline, layout, handles)
        return layout
