"""The codecs against the singular value decomposition and against data of known rank."""

import numpy as np
import pytest

from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.lightfield import lta
from farfield.catalog.lightfield.payload import CELL, TILE
from farfield.catalog.streams import StreamReader, pack_streams
from farfield.processing.far_field.lumispheres import Lumispheres
from farfield.processing.far_field.pcf import fit_pcf
from farfield.processing.lightfield.lta import fit_lta
from tests.support.far_field import in_patch, lta_values, pcf_values, seen_from

HEMISPHERE = Hemisphere(5)
VIEWS = len(HEMISPHERE.directions)
SMALL = np.ones((64, 64), bool)


def _squared_errors(values, radiance):
    """Of what a shader interpolates for each sampled direction."""
    seen = np.stack([seen_from(values, HEMISPHERE, each) for each in HEMISPHERE.directions], -2)
    return np.square(seen - radiance.reshape(seen.shape))


def _error(values, radiance):
    return np.sqrt(_squared_errors(values, radiance).mean())


def _reduced(radiance):
    return Lumispheres.of(radiance.astype(np.float32), HEMISPHERE)


@pytest.mark.parametrize(("side", "count"), [(1, 1), (5, 21), (7, 37), (11, 97)])
def test_directions_lie_where_the_parabolic_map_has_them(side, count):
    hemisphere = Hemisphere(side)
    assert len(hemisphere.directions) == count
    assert np.linalg.norm(hemisphere.directions, axis=1) == pytest.approx(1)
    for index, direction in enumerate(hemisphere.directions):
        row, column = in_patch(hemisphere, direction).round().astype(int)
        assert hemisphere.patch[row, column] == index


@pytest.mark.parametrize("seed", range(3))
def test_lta_recovers_a_sum_of_rank_one_terms(seed):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(64, 64, 3)) * (0.1, 0.05, 0.025)
    views = np.linalg.qr(random.normal(size=(VIEWS, 3)))[0] * np.sqrt(VIEWS)
    colours = random.uniform(0.2, 1, (3, 4)) * (1, 1, 1, 0)
    radiance = 0.4 + np.einsum("yxt,vt,tc->yxvc", weights, views, colours)
    fine, coarse = (
        fit_lta(_reduced(radiance), SMALL, HEMISPHERE, 12, step) for step in (0.004, 0.05)
    )
    assert _error(lta_values(*fine), radiance) < 0.06 * radiance.std()
    assert _error(lta_values(*fine), radiance) < _error(lta_values(*coarse), radiance) < 0.03
    assert len(lta.pack_planes(coarse[1])) < 0.5 * len(lta.pack_planes(fine[1]))


def test_lta_spends_its_terms_on_the_views_that_fill_the_screen():
    radiance = np.random.default_rng(0).normal(0.4, 0.1, (64, 64, VIEWS, 1)) * (1, 1, 1, 0)
    values = lta_values(*fit_lta(_reduced(radiance), SMALL, HEMISPHERE, 8, 0.004))
    errors = _squared_errors(values, radiance).mean(axis=(0, 2))
    steep = HEMISPHERE.directions[:, 2] > 0.5
    assert errors[steep].mean() < 0.3 * errors[~steep].mean()


def test_noise_stays_within_the_bytes_of_a_cell():
    radiance = np.random.default_rng(1).random((TILE, TILE, VIEWS, 4), np.float32)
    tile, coded = _reduced(radiance), np.ones((TILE, TILE), bool)
    terms, planes = fit_lta(tile, coded, HEMISPHERE, 24, 0.03)
    assert len(terms.pack() + lta.pack_planes(planes)) < 4 * 140_000
    tile = tile._replace(coefficients=tile.coefficients[:CELL].reshape(-1, len(tile.basis)))
    clusters, weights = fit_pcf(tile, HEMISPHERE, 0.004)
    assert len(clusters.pack()) + len(weights.pack()) * TILE / CELL < 4 * 90_000


def test_pcf_finds_the_subspaces_that_one_pca_cannot():
    random = np.random.default_rng(2)
    span = random.normal(size=(24, VIEWS * 4)) * np.tile((1, 1, 1, 0), VIEWS)
    spaces = random.normal(size=(30, 3, 24)) @ span * np.array([0.015, 0.005, 0.005])[:, None]
    mixes = np.column_stack([np.ones(6000), random.normal(size=(6000, 2))])
    rows = 0.5 + np.einsum("nk,nkd->nd", mixes, spaces[random.integers(30, size=6000)])
    values = pcf_values(*fit_pcf(_reduced(rows.reshape(-1, VIEWS, 4)), HEMISPHERE, 0.004))
    singular = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    assert _error(values, rows) < 0.1 * np.sqrt(np.square(singular[3:]).sum() / rows.size)


@pytest.mark.parametrize("count", [1, 5, 300])
def test_few_and_equal_lumispheres_are_kept_exactly(count):
    radiance = np.tile(np.linspace(0.1, 0.9, VIEWS * 4).reshape(VIEWS, 4), (count, 1, 1))
    assert _error(pcf_values(*fit_pcf(_reduced(radiance), HEMISPHERE, 0.03)), radiance) < 0.002
    coded = np.arange(SMALL.size).reshape(SMALL.shape) < count
    tile = _reduced(np.tile(radiance[0], (*SMALL.shape, 1, 1)))
    assert _error(lta_values(*fit_lta(tile, coded, HEMISPHERE, 4, 0.03)), radiance) < 0.002


def test_a_view_that_shows_few_lumispheres_keeps_their_mean():
    random = np.random.default_rng(3)
    radiance = random.random((2000, VIEWS, 4), np.float32)
    shown = (radiance[..., 2] > 0.95).astype(np.float32)
    means = np.array([radiance[shown[:, view] > 0, view].mean(axis=0) for view in range(VIEWS)])

    def missed(tile):
        values = tile.radiance(tile.coefficients, HEMISPHERE)
        seen = [values[shown[:, view] > 0, view].mean(axis=0) for view in range(VIEWS)]
        return np.abs(seen - means).max()

    plain = _reduced(radiance)
    assert missed(plain) > 0.01
    assert missed(plain.with_view_means(means, shown, HEMISPHERE)) < 1e-4


def test_streams_refuse_other_sizes_and_numbers_that_are_not_finite():
    data = pack_streams(np.arange(6, dtype="<u2"), np.array([np.inf], "<f2"))
    with pytest.raises(ValueError, match="stated size"):
        StreamReader(data).take("<u2", 7)
    streams = StreamReader(data)
    assert streams.take("<u2", 2, 3).tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(ValueError, match="not finite"):
        streams.take("<f2", 1)


def test_an_index_outside_its_codebook_is_refused():
    plane = lta.WeightPlane(np.zeros((3, 4), np.uint8), np.array([0, 3], np.uint16))
    with pytest.raises(ValueError, match="outside its codebook"):
        lta.unpack_planes(StreamReader(lta.pack_planes([plane])), 4, 2)
