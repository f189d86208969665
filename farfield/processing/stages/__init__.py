"""One build stage for each kind of representation."""
