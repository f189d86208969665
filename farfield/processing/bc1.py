"""BC1 texture compression: by etcpak, or by Pillow on Windows on ARM, where that has no wheel."""

import io
from importlib.util import find_spec

from PIL import Image

from farfield.aliases import Bytes

_DDS_HEADER_BYTES = 128


def compress_opaque(texels: Bytes) -> bytes:
    """The blocks of RGBA texels, row by row. Alpha is ignored; the sides are multiples of four."""
    if find_spec("etcpak") is None:
        file = io.BytesIO()
        Image.fromarray(texels).convert("RGB").save(file, "DDS", pixel_format="DXT1")
        return file.getvalue()[_DDS_HEADER_BYTES:]
    import etcpak

    return bytes(etcpak.compress_bc1(texels.tobytes(), texels.shape[1], texels.shape[0]))
