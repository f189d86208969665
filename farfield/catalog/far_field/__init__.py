"""What the far-field kinds (`lightfield`, `voxels`, `relief`) share in the catalog."""
