"""The `lightfield` kind: its keys and its stored parts."""
