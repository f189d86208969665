"""The `vectors` kind: its keys, its stored tiles and its styles."""
