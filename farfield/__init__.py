"""Landscapes and cities of any size, with a measured error in pixels."""
