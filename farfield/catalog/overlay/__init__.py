"""The `overlay` representation: its keys, its stored tiles and its colours."""
