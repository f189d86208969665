"""How each kind's parts are encoded, and decoded for the GPU."""
