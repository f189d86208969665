"""Readers of elevation and imagery rasters."""
