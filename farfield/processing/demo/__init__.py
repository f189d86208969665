"""Sample data in ordinary formats.

A module here with `write(folder, landscape) -> str` writes files and returns its piece of the
declaration. `terrain` declares the representation `ground`.
"""
