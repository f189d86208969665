"""The `semantics` kind: its keys and its stored parts."""
