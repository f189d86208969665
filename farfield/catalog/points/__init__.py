"""The `points` kind: its keys and its stored parts."""
