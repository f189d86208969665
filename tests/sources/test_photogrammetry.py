"""The readers of textured meshes, and what `init` makes of their files."""

import logging
import re

import numpy as np
import pytest
import trimesh

import farfield
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.reading import read_declaration
from farfield.errors import FarfieldError
from farfield.processing.build import run_build
from farfield.processing.init import write_declaration
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.reader import naming_faults
from farfield.sources.photogrammetry import large_ply, models, scanning
from tests.support.fuzzing import damaged_bytes, damaged_words
from tests.support.photomeshes import build, colour_at, landscape, write_glb, write_obj, write_ply
from tests.support.rasters import write_raster

MODEL = landscape(cells=12, pixels=32)
WRITERS = {
    "a.obj": write_obj,
    "little.ply": write_ply,
    "big.ply": lambda path, model: write_ply(path, model, "binary_big_endian"),
    "text.ply": lambda path, model: write_ply(path, model, "ascii"),
    "a.glb": write_glb,
}
EAST, NORTH = 576_700, 5_188_160


def batches(path):
    with naming_faults(path):
        return list(models._batches(path, FileFinder(path, "."), None, (0, 1)))


def corners(path):
    return np.concatenate([each.positions[each.triangles] for each in batches(path)])


def initialised(folder, *files):
    declaration = write_declaration(files, folder / "scene.toml")
    run_build(declaration, jobs=1)
    return read_declaration(declaration), farfield.open(declaration.with_suffix(".h5"))


@pytest.fixture(params=[1 << 22, 300], ids=["whole", "in chunks"])
def chunks(request, monkeypatch):
    for module in (scanning, large_ply):
        monkeypatch.setattr(module, "CHUNK_BYTES", request.param)


@pytest.mark.usefixtures("chunks")
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_triangles_that_were_written(tmp_path, name):
    path = WRITERS[name](tmp_path / name, MODEL)
    read, found = batches(path), corners(path)
    found = found[..., [0, 2, 1]] * (1, -1, 1) if name.endswith("glb") else found
    assert found == pytest.approx(MODEL.points[MODEL.triangles], abs=1e-5)
    uv = np.concatenate([each.uv for each in read])
    assert uv == pytest.approx(MODEL.uv[MODEL.triangles], abs=1e-6)
    assert np.array_equal(read[0].photograph.decode(), MODEL.image)


SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "BOM": lambda text: "\ufeff" + text.rstrip(),
    "tabs": lambda text: re.sub(r"(?m)^", "  ", re.sub(" (?!b)", "\t", text)),
    "comments": lambda text: "# é\n\ng one\ns off\n" + text.replace("\n", " # 1/2\n"),
    "continued": lambda text: text.replace("f ", "f \\\n"),
    "normals": lambda text: "vn 1.#IND 0 1\n" + re.sub(r"(\d+/\d+)", r"\1/1", text),
    "weights": lambda text: re.sub(r"(?m)^(vt? .*)", r"\1 1", text),
    "relative": lambda text: re.sub(
        r"(\d+)/\d+", lambda m: "{0}/{0}".format(int(m[1]) - 170), text
    ),
}


@pytest.mark.usefixtures("chunks")
@pytest.mark.parametrize("way", SAVED)
def test_an_obj_file_reads_the_same_however_it_was_saved(tmp_path, way):
    path = write_obj(tmp_path / "a b.obj", MODEL)
    clean = corners(path)
    path.write_bytes(SAVED[way](path.read_text()).encode())
    assert np.array_equal(corners(path), clean)
    assert all(each.photograph.decode() is not None for each in batches(path))


def test_polygons_and_colours_agree_with_trimesh(tmp_path):
    text = "v 0 0 0 1 0 0\nv 2 0 0 0 1 0\nv 2 2 0 0 0 1\nv 0 2 1 1 1 0\nv 4 0 0 1 1 1\n"
    (path := tmp_path / "a.obj").write_text(
        text + "vn 0 0 1\nf 1//1 2//1 3//1 4//1\nf 2//1 5//1 3//1\n"
    )
    theirs = trimesh.load(path, process=False)
    theirs.export(tmp_path / "a.ply")
    for (ours,) in map(batches, (path, tmp_path / "a.ply")):
        assert trimesh.Trimesh(ours.positions, ours.triangles).area == pytest.approx(theirs.area)
        assert np.array_equal(ours.colors, theirs.visual.vertex_colors[:, :3])


def test_a_binary_ply_file_may_mix_polygons_and_textures(tmp_path):
    header = (
        "ply\nformat binary_little_endian 1.0\n"
        "comment TextureFile a.png\ncomment TextureFile b.png\n"
        "element vertex 4\nproperty float x\nproperty float y\nproperty float z\nproperty float s\n"
        "property float t\nelement face 3\nproperty list uchar ushort vertex_index\n"
        "property uchar texnumber\nend_header\n"
    )
    vertices = np.array([(x, y, 0, x, y) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], "<f4")
    faces = [([0, 1, 2], 1), ([0, 1, 2, 3], 0), ([1, 2, 3], 1)]
    rows = (bytes([len(f)]) + np.array(f, "<u2").tobytes() + bytes([n]) for f, n in faces)
    (path := tmp_path / "a.ply").write_bytes(header.encode() + vertices.tobytes() + b"".join(rows))
    found = {each.photograph.name: each for each in batches(path)}
    assert found["a.png"].triangles.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert found["b.png"].triangles.tolist() == [[0, 1, 2], [1, 2, 3]]
    assert np.array_equal(found["b.png"].uv, vertices[found["b.png"].triangles, 3:])


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, name):
    path = WRITERS[name](tmp_path / name, MODEL)
    content = path.read_bytes()
    for end in (len(content) // 4, content.rfind(b" ") if name == "a.obj" else -20):
        path.write_bytes(content[:end])
        with pytest.raises(FarfieldError, match=f"{name}.*(cut short|shorter)"):
            models.survey(Photogrammetry(path=name), path)


def test_an_obj_file_cut_within_a_face_s_last_number_is_not_taken_for_a_whole_one(tmp_path):
    content = (path := write_obj(tmp_path / "a.obj", MODEL)).read_bytes()
    path.write_bytes(content.rstrip())
    assert len(corners(path)) == len(MODEL.triangles)
    path.write_bytes(content[: content.index(b"\n", len(content) * 9 // 10) - 1])
    with pytest.raises(FarfieldError, match=r"a.obj.*cut short"):
        corners(path)


def test_a_survey_s_broken_tile_is_not_declared_as_buildings(tmp_path):
    (tmp_path / "metadata.xml").write_text("<ModelMetadata><SRS>EPSG:32615</SRS></ModelMetadata>")
    path = write_obj(tmp_path / "Tile_1.obj", MODEL)
    path.write_text(path.read_text() + "f 1/1 2/2")
    with pytest.raises(FarfieldError, match=r"Tile_1.obj.*cut short"):
        write_declaration([path], tmp_path / "scene.toml")


@pytest.mark.parametrize("lift", [0, -30, 47])
def test_a_deep_pit_is_told_from_another_height_datum(tmp_path, caplog, lift):
    def pit(x, y):
        return 100 + lift - 40 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 150)

    path = write_obj(tmp_path / "a.obj", landscape(20, pixels=8, height=pit), (EAST, NORTH, 0))
    place = {"west": EAST - 50, "north": NORTH + 110, "crs": "EPSG:32615"}
    write_raster(tmp_path / "dem.tif", np.full((16, 16), 100, np.float32), pixel=10, **place)
    more = '[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
    more += '[representations.ground]\nkind = "terrain"\nelevation = "dem"'
    with caplog.at_level(logging.WARNING):
        build(tmp_path, path, more, crs="EPSG:32615")
    assert ("height datums" in caplog.text) == bool(lift)


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_soundly_or_refused(tmp_path, name):
    path = WRITERS[name](tmp_path / name, landscape(cells=2, pixels=4))
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(300):
        path.write_bytes((damaged_bytes, damaged_words)[trial % 2](content, random))
        models._scan.cache_clear()
        try:
            models.survey(Photogrammetry(path=name), path)
            read = batches(path)
        except FarfieldError as error:
            assert name in str(error)
            refused += 1
            continue
        for each in read:
            assert each.positions[each.triangles].shape[1:] == (3, 3)
            assert each.uv is None or each.uv.shape == (len(each.triangles), 3, 2)
    assert 30 < refused < 290


def test_missing_textures_are_counted_and_their_triangles_drawn_plain(tmp_path, caplog):
    for number in range(3):
        write_obj(tmp_path / f"tile_{number}.obj", MODEL, (60 * number, 0, 0))
    (tmp_path / "tile_0.png").unlink()
    (tmp_path / "tile_1.png").write_bytes(b"\x89PNG")
    with caplog.at_level(logging.WARNING):
        scene = build(tmp_path, "tile_*.obj")
    assert re.search(r"textures that are missing.*: 2 \(tile_0.png, tile_1.png\)", caplog.text)
    assert scene.manifest.representations["model"].info["triangles"] == 3 * len(MODEL.triangles)


def test_open_drone_map_s_folder_builds_at_its_place(tmp_path, caplog):
    for name in ("odm_texturing", "odm_georeferencing"):
        (tmp_path / "odm" / name).mkdir(parents=True)
    write_obj(tmp_path / "odm/odm_texturing/odm_textured_model_geo.obj", MODEL, (0, 0, 160))
    offset = tmp_path / "odm/odm_georeferencing/odm_georeferencing_model_geo.txt"
    offset.write_text(f"WGS84 UTM 15N\n{EAST} {NORTH}\n")
    declaration, scene = initialised(tmp_path, tmp_path / "odm")
    assert [each.kind for each in declaration.datasets.values()] == ["photogrammetry"]
    assert scene.crs == "EPSG:32615" and "z up" not in caplog.text
    assert scene.bounds[:3] == pytest.approx(
        MODEL.points.min(0) + np.r_[EAST, NORTH, 160], abs=0.01
    )


def test_context_capture_s_tiles_are_one_dataset_at_their_place(tmp_path):
    for x, y in np.ndindex(2, 2):
        (folder := tmp_path / "city" / "Data" / f"Tile_+00{x}_+00{y}").mkdir(parents=True)
        write_obj(folder / f"{folder.name}.obj", MODEL, (60 * x, 60 * y, 0))
    (tmp_path / "city" / "metadata.xml").write_text(
        f"<ModelMetadata><SRS>EPSG:32615</SRS><SRSOrigin>{EAST},{NORTH},50</SRSOrigin></ModelMetadata>"
    )
    declaration, scene = initialised(tmp_path, tmp_path / "city")
    assert [each.kind for each in declaration.representations.values()] == ["photomesh"]
    high = MODEL.points.max(axis=0) + np.r_[EAST + 60, NORTH + 60, 50]
    assert scene.bounds[3:] == pytest.approx(high, abs=0.01)


EMPTY_TILES = {
    "a.obj": "",
    "text.ply": "ply\nformat ascii 1.0\nelement vertex 0\nproperty float x\nproperty float y\n"
    "property float z\nelement face 0\nproperty list uchar int vertex_indices\nend_header\n",
}


@pytest.mark.parametrize("name", EMPTY_TILES)
@pytest.mark.parametrize("empty", [0, 1])
def test_an_empty_tile_is_a_warning(tmp_path, caplog, name, empty):
    for x in range(3):
        (folder := tmp_path / "city" / "Data" / f"Tile_{x}").mkdir(parents=True)
        path = folder / f"Tile_{x}_{name}"
        if x == empty:
            path.write_text(EMPTY_TILES[name])
        else:
            WRITERS[name](path, MODEL._replace(points=MODEL.points + np.r_[60 * x, 0, 0]))
    (tmp_path / "city" / "metadata.xml").write_text(
        f"<ModelMetadata><SRS>EPSG:32615</SRS><SRSOrigin>{EAST},{NORTH},0</SRSOrigin></ModelMetadata>"
    )
    with caplog.at_level(logging.WARNING):
        declaration, scene = initialised(tmp_path, tmp_path / "city")
    assert len(declaration.datasets) == 1 and f"Tile_{empty}_{name}: no data" in caplog.text
    assert scene.bounds[3] == pytest.approx(EAST + 120 + MODEL.points[:, 0].max(), abs=0.01)


@pytest.mark.parametrize("name", [*WRITERS, "coloured.ply"])
def test_a_file_by_itself_builds_upright_with_its_colours(tmp_path, name):
    write = WRITERS.get(name, lambda path, model: write_ply(path, model, textured=False))
    _, scene = initialised(tmp_path, write(tmp_path / name, landscape(cells=30, pixels=64)))
    with farfield.Renderer(scene, (48, 48), without="shadows,atmosphere") as renderer:
        frame = renderer.render(farfield.Camera((30, 30, 99), (30, 30, 0), ortho=50))
    expected = colour_at(frame.xyz[..., 0], frame.xyz[..., 1])
    assert np.abs(frame.color[..., :3] - expected).mean() < 4


def test_a_mesh_with_no_colours_is_relit(tmp_path):
    trimesh.Trimesh(MODEL.points, MODEL.triangles).export(path := tmp_path / "scan.ply")
    declaration = read_declaration(write_declaration([path], tmp_path / "scene.toml"))
    assert declaration.representations["model"].relight


@pytest.mark.parametrize("write", [write_obj, write_glb])
def test_a_textured_model_of_buildings_stays_buildings(tmp_path, write):
    town = trimesh.util.concatenate(
        trimesh.creation.box((8, 6, 9)).apply_translation((12 * x, 12 * y, 4.5))
        for x, y in np.ndindex(12, 12)
    )
    model = MODEL._replace(
        points=town.vertices, triangles=town.faces, uv=town.vertices[:, :2] / 144
    )
    path = write(tmp_path / f"town.{write.__name__[-3:]}", model)
    declaration = read_declaration(write_declaration([path], tmp_path / "scene.toml"))
    assert [each.kind for each in declaration.datasets.values()] == ["buildings"]
