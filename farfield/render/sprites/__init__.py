"""LOD-sprite: key frames reprojected onto a coarse mesh (Chen, Swan, Kuo and Kaufman)."""
