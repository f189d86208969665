"""Readers of tree registers, land cover, canopy heights and plant models."""
