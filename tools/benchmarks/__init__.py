"""A module here with a list of `PARTS` is the benchmark of its name."""
