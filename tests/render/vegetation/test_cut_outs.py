import numpy as np
import pytest

from farfield.catalog.vegetation.plant_models import ATLAS_LEVELS, ATLAS_SIDE
from farfield.processing.vegetation.plants import mipmaps
from farfield.render.vegetation.cut_outs import with_whole_trunks


@pytest.mark.parametrize("turned", [False, True])
def test_thin_trunks_have_no_gaps_in_a_coarse_level_and_leaves_stay_as_they_are(turned):
    image = np.zeros((64, 64, 8), np.float32)
    image[:, [5, 6, 19, 20], :4] = 1
    image[:, 32:, [3, 7]] = np.random.default_rng(0).random((64, 32, 1)) > 0.5
    image = image.transpose(1, 0, 2) if turned else image
    levels = [
        np.zeros((ATLAS_SIDE >> n, ATLAS_SIDE >> n, 8), np.uint8) for n in range(ATLAS_LEVELS)
    ]
    for level, texels in zip(levels, mipmaps.chain(image, ATLAS_LEVELS), strict=True):
        level[: len(texels), : len(texels)] = texels
    flat = np.concatenate([level.reshape(-1, 8) for level in levels])
    atlas = np.array([flat[:, :4], flat[:, 4:]])

    def opaque(atlas):
        first, side = ATLAS_SIDE**2 * 5 // 4, ATLAS_SIDE // 4
        corner = atlas[0, first : first + side**2, 3].reshape(side, side)[:16, :16] > 127
        return corner.T if turned else corner

    before, after = opaque(atlas), opaque(with_whole_trunks(atlas))
    assert not before[:, 1].all()
    assert after[1:-1, :8].sum(axis=0).tolist() == [0, 14, 0, 0, 0, 14, 0, 0]
    assert np.array_equal(after[:, 8:], before[:, 8:])
