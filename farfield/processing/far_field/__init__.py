"""Build steps that the far fields (`lightfield`, `relief` and `voxels`) share.

`cells` mirrors the mesh's quadtree, `bake_plan` sets up the views of each tile, and `projection`
turns their pixels into texels. `lumispheres` and `pcf` compress view-dependent colour, and `towers`
keeps tall buildings as geometry.
"""
