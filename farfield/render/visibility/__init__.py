"""The visibility buffer, and the two rasterisers that fill it."""
