"""The frame: its passes and light, and the public `Renderer` and `Frame`."""
