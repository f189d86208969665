"""Turns source files into a catalog.

A build goes from `supervisor` (the child process) through `build` (is anything stale?) to
`pipeline`, which calls `plan`, each kind's stage, and `publish`. A kind is written against `stage`,
`tasks` and `checks`. `init`, `validate` and `housekeeping` are the other commands.
"""
