"""What is drawn over a picture: labels, title, legends, scale bar and north arrow.

It needs no GPU. Sizes are in units: the pixels of a picture of 1280 x 720.
"""
