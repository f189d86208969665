"""The `photomesh` representation."""

from typing import Annotated, Literal, Self

from pydantic import Field

from farfield.catalog.model import Look, Refers, Representation


class PhotoMesh(Representation):
    """A hierarchy of a textured mesh, with geometry and textures simplified together."""

    kind: Literal["photomesh"] = "photomesh"
    surface: Annotated[str, Refers("datasets", ("photogrammetry",))] = Field(
        description="The textured mesh."
    )
    relight: Annotated[bool, Look()] = Field(
        False, description="Whether the scene's sun and sky light it, on top of its own light."
    )
    shade: Annotated[float, Look()] = Field(
        0.4,
        ge=0,
        le=1,
        description="Without `relight`, the share of light that another layer's shadow takes.",
    )
    replace_terrain: Annotated[bool, Look()] = Field(
        True,
        description="Whether terrain gives way where it covers the ground. Turn it off for a "
        "bridge or a statue that has no ground of its own.",
    )

    def displace_terrain(self) -> bool:
        return self.replace_terrain

    def own_light_shade(self) -> float | None:
        return None if self.relight else self.shade

    def unmapped(self) -> Self:
        usual = {key: type(self).model_fields[key].default for key in self.look_keys()}
        changed = any(getattr(self, key) != value for key, value in usual.items())
        return self.model_copy(update=usual) if changed else self
