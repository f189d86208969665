"""The commands, which `main.COMMANDS` lists.

`--help` imports them all, so each imports the library inside its functions.
"""
