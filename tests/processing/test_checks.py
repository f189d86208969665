"""`validate`, `build` and the renderer agree on what is wrong."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import farfield
from farfield.catalog.problems import DeclarationError
from farfield.catalog.reconstruction import ATTRIBUTES, BUILDING_ID
from farfield.errors import UsageError
from farfield.processing import checks
from tests.support import commands
from tests.support.declarations import declarations, write_declaration, write_site
from tests.support.everything import KINDS
from tests.support.rasters import write_raster


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    write_site(folder := tmp_path_factory.mktemp("site"))
    return folder


def passes_only_what_builds_and_draws(site, arguments):
    path = write_declaration(site / "any.json", **arguments)
    found = farfield.validate(path, deep=True)
    assert all(error.line and error.key for error in found.errors), found.errors
    for recipe in [None, *arguments.get("recipes", ())] if found.ok else ():
        scene = farfield.build(path, recipe, jobs=1)
        assert farfield.validate(scene.path).ok
        with farfield.Renderer(scene, (16, 12), without="shadows", memory="256M") as renderer:
            renderer.render()
        scene.close()
    return found.ok


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_deep_validation_passes_builds_and_draws(site, kind):
    examples = {"semantics": 12, "mesh": 6, "terrain": 4, "points": 4}.get(kind, 3)

    @settings(max_examples=examples, deadline=None, derandomize=True, database=None)
    @given(st.data())
    def holds(data):
        passes_only_what_builds_and_draws(site, data.draw(declarations(kind)))

    holds()


def semantics(**keys):
    return {"mesh": {}, "semantics": keys}


ON_THE_MODEL = {"features": "model", "mesh": "design"}
REFUSED = [
    (semantics(replace={"design": ["a", "z"]}), "semantics.replace.design[1]", "the id 'z'"),
    (semantics(replace={"design": "z"}, plan="before"), "semantics.replace.design", "the id 'z'"),
    (semantics(highlight="height >> 5"), "semantics.highlight", "where a value should be"),
    (semantics(hide="hieght > 5"), "semantics.hide", "did you mean 'height'"),
    (semantics(hide="a#6"), "semantics.hide", "the id 'a#6'"),
    (semantics(hide="a", features="parcels"), "semantics.hide", "the id 'a'"),
    (semantics(hide="road", **ON_THE_MODEL), "semantics.hide", "the id 'road'"),
    (semantics(hide="a", mesh="reconstruction"), "semantics.hide", "the id 'a'"),
    ({"mesh": {"color_by": "hieght"}}, "mesh.color_by", "did you mean 'height'"),
    ({"mesh": {"color_by": "empty"}}, "mesh.color_by", "is empty in every building"),
    ({"reconstruction": {"color_by": "use"}}, "reconstruction.color_by", "no building has"),
    (
        {"reconstruction": {"ground": "beside", "above_ground": True}},
        "reconstruction.ground",
        "lies beside the surface model",
    ),
]


@pytest.mark.parametrize(("representations", "key", "words"), REFUSED)
def test_validate_and_build_refuse_with_the_same_line_and_key(site, representations, key, words):
    path = write_declaration(site / "wrong.json", representations)
    (error,) = farfield.validate(path).errors
    assert (error.key, words in error.message) == (f"representations.{key}", True)
    line = path.read_text().splitlines()[error.line - 1]
    assert key.split(".")[-1] in line or line.strip() == '"z"'
    with pytest.raises(DeclarationError) as refusal:
        farfield.build(path, jobs=1)
    assert refusal.value.problems == (error,)


@pytest.mark.parametrize(
    "keys",
    [
        {"highlight": ["x==", "a#5", "a, b", "HEIGHT > 7"], "mesh": "mesh"},
        {"hide": ["wing#5", "use = hall and type = BuildingPart"], **ON_THE_MODEL},
        {"hide": "road", "features": "model", "terrain": "terrain"},
    ],
)
def test_odd_but_right_terms_pass_without_a_word(site, keys):
    path = write_declaration(site / "right.json", {"semantics": keys})
    assert not farfield.validate(path, deep=True).problems
    assert not farfield.validate(farfield.build(path, jobs=1).path).problems


@pytest.mark.parametrize(
    ("representations", "datasets", "words"),
    [
        ({"terrain": {"elevation": "specks"}}, {}, "no three neighbouring samples"),
        ({"points": {}}, {"scan": {"ignore_classes": [2, 6]}}, "no data"),
        ({"vegetation": {}, "terrain": {"elevation": "beside"}}, {}, "no plant grows"),
        ({"vegetation": {"plants": "woods"}}, {"woods": {"density": 0}}, "no plant grows"),
        ({"vegetation": {"plants": "crowns"}}, {"crowns": {"min_height": 40}}, "no plant grows"),
        (
            {"vegetation": {}},
            {"trees": {"models": {"broadleaf": {"model": "conifer", "crown": 149}}}},
            "give 'broadleaf' a `height`",
        ),
    ],
)
def test_a_deep_validation_foresees_a_stage_s_refusal(site, representations, datasets, words):
    path = write_declaration(site / "barren.json", representations, datasets)
    (error,) = farfield.validate(path, deep=True).errors
    assert words in error.message


def test_keys_that_name_nothing_in_a_city_model_are_warned_of(site):
    keys = {"types": ["Biulding"], "height": "tall", "id": "use"}
    path = write_declaration(site / "model.json", {"design": {}}, {"model": keys})
    said = {each.key: each.message for each in farfield.validate(path).warnings}
    assert said.keys() == {f"datasets.model.{key}" for key in keys}
    assert "did you mean 'Building'" in said["datasets.model.types"]


@pytest.mark.parametrize("setting", [{"semantics.hide": "z"}, {"semantics": {"hide": "z"}}])
def test_a_recipe_s_fault_is_found_at_its_own_line(site, setting):
    recipes = {"same": {}, "gap": {"set": setting}}
    path = write_declaration(site / "recipe.json", semantics(hide="height > 99"), recipes=recipes)
    found = farfield.validate(path)
    assert [each.key for each in found.warnings] == ["representations.semantics.hide"]
    (error,) = found.errors
    assert error.key == "recipes.gap.set.semantics.hide"
    assert '"z"' in path.read_text().splitlines()[error.line - 1]


def test_large_sources_are_checked_by_their_shards_and_the_good_catalog_stays(site, monkeypatch):
    monkeypatch.setattr(checks, "QUICK_BYTES", 0)
    path = write_declaration(site / "large.json", semantics(hide="a"))
    good = farfield.build(path, jobs=1).path.read_bytes()
    write_declaration(path, semantics(hide="z"))
    assert farfield.validate(path).ok
    with pytest.raises(DeclarationError) as refusal:
        farfield.build(path, jobs=1)
    assert list(refusal.value.problems) == farfield.validate(path, deep=True).errors
    assert path.with_suffix(".h5").read_bytes() == good


def test_a_stored_catalog_that_cannot_be_drawn_is_invalid(site, monkeypatch):
    monkeypatch.setattr("farfield.processing.pipeline.refuse_errors", lambda *_: None)
    path = write_declaration(site / "stored.json", semantics(hide="z", highlight="use >"))
    scene = farfield.build(path, jobs=1)
    errors = farfield.validate(scene.path).errors
    assert [each.key.split(".")[-1] for each in errors] == ["highlight", "hide"]
    with pytest.raises(UsageError) as refusal:
        farfield.Renderer(scene, (16, 12)).render()
    assert str(refusal.value) == f"{errors[0].key}: {errors[0].message}"
    with pytest.raises(UsageError, match=r"semantics\.hide: no feature has the id 'z'"):
        farfield.export(scene, "gltf", site / "stored.glb")


def test_a_sun_by_its_time_needs_a_place(site):
    write_raster(site / "nowhere.tif", np.zeros((4, 4), np.float32), crs=None)
    scene = {"sun": {"time": "2026-06-21T12:00"}}
    datasets = {"dtm": {"path": "nowhere.tif"}}
    path = write_declaration(site / "sun.json", {"terrain": {}}, datasets, scene=scene)
    assert [each.key for each in farfield.validate(path).errors] == ["scene.sun.time"]


def test_reconstructed_buildings_have_the_ids_and_attributes_that_are_checked_for(site):
    scene = farfield.build(write_declaration(site / "dsm.json", {"reconstruction": {}}), jobs=1)
    farfield.export(scene, "cityjson", site / "dsm.city.json")
    ((name, building),) = json.loads((site / "dsm.city.json").read_text())["CityObjects"].items()
    assert BUILDING_ID.fullmatch(name)
    assert set(building["attributes"]) == set(ATTRIBUTES)


@pytest.mark.parametrize(("buildings", "hidden"), [("houses", "a"), ("model", "wing#2")])
def test_checking_ids_loads_neither_vulkan_nor_numba(site, buildings, hidden):
    mesh = {"buildings": buildings, "color_by": "use"}
    representations = {kind: {} for kind in KINDS} | semantics(hide=hidden, features=buildings)
    representations["mesh"] = mesh
    path = write_declaration(site / "light.json", representations)
    code = (
        "import sys, farfield; assert farfield.validate(sys.argv[1]).ok; "
        "print({'numba', 'vulkan'} & sys.modules.keys())"
    )
    assert commands.python("-c", code, path).out == "set()\n"
