"""Builds the `lightfield` kind: surface light fields that replace a distant city.

After Ruiters, "View-dependent Far-Field Level of Detail Rendering for Urban Models". `baking`
samples each tile from many directions, and `encoding` compresses the samples, with `lta` or
`far_field.pcf`. `proxy_mesh` makes the sheet of triangles that they are drawn on.
"""
