"""Keys that came after format 1 are stored only by the catalogs that set them."""

import json

import farfield
from tests.support.everything import FIRST_FORMAT


def test_a_manifest_of_format_1_is_written_again_with_no_other_key():
    scene = farfield.open(FIRST_FORMAT)
    assert json.loads(scene.manifest.model_dump_json()) == scene.catalog.meta
