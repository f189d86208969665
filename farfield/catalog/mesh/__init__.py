"""The `mesh` kind: its keys and its stored parts."""
