"""The `vegetation` kind: its keys and its stored parts."""
