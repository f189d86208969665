"""Builds the `semantics` kind: proxy solids with attributes, for picking (Wahl, section 6.3.2).

`ground_estimation` measures the heights in and around footprints, `fitting` fits the features to
those, and `proxies` turns them into tables and stores those in tiles.
"""
