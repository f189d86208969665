"""Turns URLs, tile archives and areas of large files into plain local files, kept in the cache."""
