"""What the stages of the far field share: the mesh's cells, its towers, and views of them."""
