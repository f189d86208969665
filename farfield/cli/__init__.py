"""The commands. A module here with a function `command` is the command of its name.

`--help` imports every module here, so each imports the library inside its functions.
"""
