"""The `relief` kind: its keys and its stored parts."""
