"""Builds the `voxels` kind: the far voxels that Ruiters compares with, in section 7.

A voxel is what the views of the city saw in one cube of a grid, with a PCF colour for each view.
`tiles` bakes, merges and encodes them.
"""
