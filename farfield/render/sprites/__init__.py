"""LOD-sprite: frames made of earlier ones, under an error test (Chen, Swan, Kuo and Kaufman)."""
