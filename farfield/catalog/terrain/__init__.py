"""The `terrain` kind: its keys and its stored parts."""
