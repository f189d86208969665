"""Builds `vectors`.

reading.py turns rows into the shapes of shapes.py, and sorts them into buckets. tiles.py makes a
quadtree of them, whose coarser levels come from generalisation.py. stage.py runs these as tasks.
"""
