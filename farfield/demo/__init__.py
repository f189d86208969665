"""Generates the sample data of `farfield demo`, in ordinary file formats.

`generate` makes the `landscape` (`valley`, `erosion`, `noise`), and then calls the module named
after each kind, which writes that kind's files and returns its part of the declaration. They draw
on `orthophoto` for imagery, `scanner` and `mansion` for points, and `village` for a surface model.
"""
