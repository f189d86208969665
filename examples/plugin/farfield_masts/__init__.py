"""A Farfield plug-in that adds the kind `masts`."""

from farfield.kinds import Kind
from farfield.lazy import Lazy

MASTS = Kind(
    name="masts",
    model=Lazy("farfield_masts.model:Masts"),
    stage=Lazy("farfield_masts.stage:build"),
    version=1,
    decode=Lazy("farfield_masts.payload:decode"),
    render_pass=Lazy("farfield_masts.draw:MastsPass"),
)
