"""Single plants: their models, generated or read, and the billboard clouds that stand for them."""
