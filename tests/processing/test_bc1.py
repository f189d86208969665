import sys

import etcpak
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from farfield.processing import bc1


@pytest.fixture
def texels():
    """Wider than high, with flat and black blocks, and with alpha that must be ignored."""
    random = np.random.default_rng(5)
    smooth = ndimage.zoom(random.uniform(0, 255, (3, 5, 4)), (64 / 3, 128 / 5, 1), order=1)
    smooth[:8], smooth[8:16] = 0, (200, 90, 30, 0)
    return smooth.astype(np.uint8)


def test_with_etcpak_the_bytes_are_its_own(texels):
    assert bc1.compress_opaque(texels) == etcpak.compress_bc1(texels.tobytes(), 128, 64)


def test_without_etcpak_the_blocks_are_opaque_and_as_close(texels, monkeypatch):
    monkeypatch.setitem(sys.modules, "etcpak", None)
    blocks = bc1.compress_opaque(texels)
    assert len(blocks) == 128 * 64 // 2
    decoded = np.array(Image.frombytes("RGBA", (128, 64), blocks, "bcn", (1, "DXT1")))
    assert np.abs(decoded.astype(int) - texels)[..., :3].mean() < 4
    assert decoded[..., 3].min() == 255
