"""A module here with a function `run(bench)` is the benchmark of its name."""
