"""Cuts all that is drawn to a box or a polygon, and closes the cut."""
