"""A source that changes during a build fails it, and leaves no wrong shard."""

import gzip
import io
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

import farfield
from farfield.catalog.datasets.features import Features
from farfield.errors import FarfieldError
from farfield.processing import digests
from farfield.processing.build import run_build
from farfield.processing.progress import Progress
from farfield.processing.source_watch import SourceWatch
from tests.support.cluster import cluster
from tests.support.patches import DECLARATION, overwrite, shards_of, write_patch, write_patches
from tests.support.rasters import hills, write_raster

BAND = '<PAMDataset><PAMRasterBand band="1"><Offset>{}</Offset></PAMRasterBand></PAMDataset>'


class Swap(Progress):
    """Changes a file as the first wave starts, and puts it back when a task has ended."""

    def __init__(self, path, content):
        self.path, self.content = path, content
        self.original = path.read_bytes()
        self.swapped = False

    def step(self, _representation, _label, done, _total):
        if not self.swapped:
            overwrite(self.path, self.content)
            self.swapped = True
        elif done:
            self.put_back()

    def put_back(self):
        overwrite(self.path, self.original)


def assert_recovers(declaration, **options):
    built = shards_of(run_build(declaration, **(options or {"jobs": 1})).catalog)
    clean = run_build(declaration, output=declaration.with_name("clean.h5"), jobs=1).catalog
    assert built == shards_of(clean)


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("dtm.tif"), content)
    return packed.getvalue()


PACKINGS = {
    ".tif": bytes,
    ".zip": zipped,
    ".tif.gz": lambda content: gzip.compress(content, compresslevel=0, mtime=0),
}


@pytest.mark.parametrize("suffix", PACKINGS)
def test_a_file_that_is_swapped_and_put_back_leaves_nothing(tmp_path, suffix):
    plain, lifted = (
        PACKINGS[suffix](write_patch(tmp_path / "unpacked", 0, lift).read_bytes())
        for lift in (0, 100)
    )
    assert len(plain) == len(lifted)
    (source := tmp_path / f"dtm_0{suffix}").write_bytes(plain)
    (declaration := tmp_path / "scene.toml").write_text(DECLARATION.replace(".tif", suffix))
    swap = Swap(source, lifted)
    with pytest.raises(FarfieldError, match=f"dtm_0{suffix} changed during the build"):
        run_build(declaration, jobs=1, progress=swap)
    swap.put_back()
    assert not list(tmp_path.rglob("*.h5"))

    def top():
        return farfield.open(run_build(declaration, jobs=1).catalog).bounds[5]

    low = top()
    overwrite(source, lifted)
    assert top() - low == pytest.approx(100, abs=0.01)


def test_a_rewritten_gzip_file_is_read_afresh_by_the_same_process(tmp_path):
    (declaration := tmp_path / "scene.toml").write_text(DECLARATION.replace(".tif", ".tif.gz"))
    for seed in range(2):
        heights = hills(300, 300, seed=seed) + 100 * seed
        plain = write_raster(tmp_path / "plain.tif", heights).read_bytes()
        (tmp_path / "dtm_0.tif.gz").write_bytes(gzip.compress(plain))
        scene = farfield.open(run_build(declaration, jobs=1).catalog)
        assert scene.bounds[5] == pytest.approx(heights.max(), abs=0.01)


def test_the_next_task_is_not_trusted_though_the_file_was_back_before_it_ended(tmp_path):
    declaration = write_patches(tmp_path)
    source, lifted = tmp_path / "dtm_3.tif", write_patch(tmp_path / "other", 3, 100).read_bytes()
    original = source.read_bytes()

    class Blink(Progress):
        def step(self, _representation, _label, done, _total):
            if done == 1:
                overwrite(source, lifted)
                overwrite(source, original)

    with pytest.raises(FarfieldError, match=r"dtm_3\.tif changed during the build"):
        run_build(declaration, jobs=1, progress=Blink())
    assert len(list(tmp_path.glob("scene.data/*.h5"))) == 1
    assert_recovers(declaration)


def test_a_changed_companion_is_noticed_on_a_cluster(tmp_path):
    declaration = write_patches(tmp_path)
    (companion := tmp_path / "dtm_0.tif.aux.xml").write_text(BAND.format(100))
    swap = Swap(companion, BAND.format(900).encode())
    with cluster(tmp_path, workers=1) as (address, _):
        with pytest.raises(FarfieldError, match=r"dtm_0\.tif\.aux\.xml changed during the build"):
            run_build(declaration, scheduler=address, progress=swap)
        swap.put_back()
        assert_recovers(declaration, scheduler=address)


def test_a_sidecar_that_appears_is_noticed_and_another_file_is_not(tmp_path):
    declaration = write_patches(tmp_path)

    class Writing(Progress):
        def __init__(self, name):
            self.path = tmp_path / name

        def step(self, *_):
            self.path.write_text(BAND.format(100))

    with pytest.raises(FarfieldError, match=r"aux\.xml changed during the build"):
        run_build(declaration, jobs=1, progress=Writing("dtm_0.tif.aux.xml"))
    assert run_build(declaration, jobs=1, progress=Writing("dtm_0.log")).shards_reused == 0


def test_a_half_written_file_is_reported_as_changed_and_not_as_damaged(tmp_path):
    declaration = write_patches(tmp_path)
    with pytest.raises(FarfieldError, match=r"dtm_0\.tif changed during the build"):
        run_build(declaration, jobs=1, progress=Swap(tmp_path / "dtm_0.tif", b"II*\0"))


def test_a_change_between_a_survey_and_its_hash_is_noticed(tmp_path, monkeypatch):
    declaration, hash_of = write_patches(tmp_path), digests._hash_of

    def move_and_hash(path):
        if path.name == "dtm_2.tif":
            write_patch(tmp_path, 2, pixel=2.0)
        return hash_of(path)

    monkeypatch.setattr(digests, "_hash_of", move_and_hash)
    with pytest.raises(FarfieldError, match=r"dtm_2\.tif changed during the build"):
        run_build(declaration, jobs=1)


def test_files_that_only_a_survey_names_are_watched_from_the_start(tmp_path):
    older, newer, link = (tmp_path / name for name in ("wall.png", "roof.png", "door.png"))
    (layer := tmp_path / "city.gdb" / "a01.gdbtable").parent.mkdir()
    for path in (older, newer, layer):
        path.write_text("first")
    link.symlink_to(older)
    watch = SourceWatch({}, tmp_path)
    while newer.stat().st_ctime_ns <= watch.started:  # The file system's clock is coarse.
        newer.write_text("second")
    watch.add([older, newer, link, layer.parent])
    watch.check([older, link, layer.parent])
    link.unlink()
    link.symlink_to(older)
    overwrite(layer, b"other")
    for path in (newer, link, layer.parent):
        with pytest.raises(FarfieldError, match=path.name):
            watch.check([older, path])


@pytest.mark.parametrize("editor_lives", [True, False])
def test_reading_a_database_with_a_log_is_no_change_but_editing_it_is(tmp_path, editor_lives):
    def read(path):
        with closing(sqlite3.connect(path)) as reader:
            assert reader.execute("select * from rows").fetchall() == [(1,)]

    source = tmp_path / "edited.gpkg"
    with closing(sqlite3.connect(source, isolation_level=None)) as editor:
        editor.executescript("pragma journal_mode = wal; create table rows as select 1 as id")
        if not editor_lives:
            shutil.copy(f"{source}-wal", tmp_path / "left.gpkg-wal")
            source = shutil.copy(source, tmp_path / "left.gpkg")
        watch = SourceWatch({"rows": Features(path=source.name)}, tmp_path)
        read(source)
        if editor_lives:
            (tmp_path / "edited.gpkg-wal").chmod(0o600)  # As a reader's `fchown` does for root.
        watch.check([source])
        with closing(sqlite3.connect(source, isolation_level=None)) as writer:
            writer.execute("insert into rows values (2)")
            with pytest.raises(FarfieldError, match="gpkg-wal changed during the build"):
                watch.check([source])
