"""Pictures through lenses that bend straight lines, resampled from perspective ones."""
