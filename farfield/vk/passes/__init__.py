"""One file for each drawn kind and each technique."""
