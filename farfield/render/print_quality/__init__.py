"""Print quality: the mean of many frames, under a wide sun and a sky that the scene occludes."""
