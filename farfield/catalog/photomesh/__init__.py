"""The `photomesh` kind's keys and stored parts."""
