"""The `voxels` kind: its keys and its stored parts."""
