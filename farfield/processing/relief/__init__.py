"""Builds the `relief` kind: relief impostors (Andujar et al.) that replace a distant city.

`view_selection` chooses the directions that see the most facade, `maps` renders or merges a relief
map for each, and `nodes` stores them.
"""
