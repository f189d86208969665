"""Builds the `voxels` kind."""
