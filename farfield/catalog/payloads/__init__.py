"""How each kind's parts are encoded, and decoded for the GPU.

The module of a kind's name has `decode(part, data) -> numpy array`, which runs on a loader thread.
`part` is a row of `nodes.PART` and `data` its bytes. For a buffer pool the result is
`part["decoded_size"]` bytes. For a texture pool it is rows of texels (or of 4x4 blocks), shaped
(rows, columns, bytes), at most a layer large; with mip levels, all levels of a whole layer, flat.
A decoder raises `ValueError` on anything malformed: no bad index may reach a kernel or the GPU.
"""
