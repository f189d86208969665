"""The reader of glTF and OBJ files, for buildings and plants alike."""
