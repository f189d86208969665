"""Lets Pillow open KTX2 textures with Basis Universal data, as `KHR_texture_basisu` has them."""

import struct
from pathlib import Path
from typing import Any

from PIL import Image, ImageFile

from farfield.versions import require_installed

KTX2 = "KTX2"

_SIGNATURE = b"\xabKTX 20\xbb\r\n\x1a\n"


class _Ktx2Image(ImageFile.ImageFile):
    format = KTX2

    def _open(self) -> None:
        assert self.fp
        self._size, self._mode = struct.unpack_from("<2I", self.fp.read(28), 20), "RGBA"
        self.tile = [ImageFile._Tile(KTX2, (0, 0, *self.size))]


class _Ktx2Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: Any) -> tuple[int, int]:
        require_installed("opengl_basisu", Path("a KTX2 texture"))
        import opengl_basisu

        assert self.fd
        try:
            texels = opengl_basisu.open(self.fd.read()).transcode("rgba8").data
        except opengl_basisu.BasisuError as error:
            raise OSError(str(error)) from error
        self.set_as_raw(texels.tobytes())
        return -1, 0


Image.register_open(KTX2, _Ktx2Image, lambda start: start.startswith(_SIGNATURE))
Image.register_decoder(KTX2, _Ktx2Decoder)
