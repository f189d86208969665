"""The reader of 3D Tiles 1.0 and 1.1, for buildings, points and photogrammetry alike."""
