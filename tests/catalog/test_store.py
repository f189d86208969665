import h5py
import numpy as np
import pytest

from farfield.catalog import store
from farfield.catalog.container import shard_file
from farfield.catalog.nodes import new_nodes
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.errors import CatalogError

CHILD, PARENT = "a" * 32, "b" * 32
TEXT = b"ridge " * 50


def publish(writer, folder, name):
    writer.publish(folder / shard_file(name))
    return Shard.open(FolderRanges(folder), name)


def small_tree(**changes):
    writer, nodes = ShardWriter(), new_nodes(2)
    nodes["parts"][:, 0] = writer.add_part("mesh", TEXT), writer.add_part("mesh", b"xy", effort=0)
    nodes["first_child"][0] = nodes["child_count"][0] = 1
    for key, value in changes.items():
        nodes[key][0] = value
    writer.add_nodes(nodes)
    writer.add_array("heights", np.arange(6.0).reshape(2, 3))
    writer.meta["note"] = "höhe"
    return writer


def read_all(shard):
    return (
        shard.meta,
        shard.nodes.tobytes(),
        shard.part(0),
        shard.part(1),
        shard.array("heights").tolist(),
    )


def test_a_shard_is_ordinary_hdf5_and_the_same_every_time(tmp_path):
    shard = publish(small_tree(), tmp_path, CHILD)
    assert read_all(shard)[2:] == (TEXT, b"xy", [[0, 1, 2], [3, 4, 5]])
    with h5py.File(tmp_path / shard_file(CHILD)) as file:
        assert file.attrs["format_version"] == 1
        assert file["nodes"][:].tobytes() == shard.nodes.tobytes()
        assert file["payload"][file["parts"][1]["offset"] :][:2].tobytes() == b"xy"
    publish(small_tree(), tmp_path, PARENT)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


def test_a_grafted_node_keeps_its_parts_and_children(tmp_path):
    writer = ShardWriter()
    writer.add_nodes(writer.graft(publish(small_tree(), tmp_path, CHILD)))
    parent = publish(writer, tmp_path, PARENT)
    assert parent.links[parent.nodes["link"][0]] == CHILD
    assert parent.part(parent.nodes["parts"][0, 0]) == TEXT


def test_no_flipped_or_missing_byte_goes_unnoticed(tmp_path):
    expected = read_all(publish(small_tree(), tmp_path, CHILD))
    path = tmp_path / shard_file(CHILD)
    whole = path.read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :] for i in range(0, len(whole), 7)]
    for data in [*flipped, whole[:-1], whole[:600], b"", whole + b"\0"]:
        path.write_bytes(data)
        with pytest.raises(CatalogError, match=CHILD):
            Shard.open(FolderRanges(tmp_path), CHILD).container.check_every_byte()
        try:
            found = read_all(Shard.open(FolderRanges(tmp_path), CHILD))
        except CatalogError:
            continue
        assert found == expected  # the byte was in HDF5's own bookkeeping


@pytest.mark.parametrize(
    "change",
    [
        {"first_child": 0},
        {"child_count": 2},
        {"parts": 2},
        {"link": 0},
        {"low": np.nan},
        {"error": -1},
    ],
)
def test_a_table_that_is_unsafe_to_walk_is_refused(tmp_path, monkeypatch, change):
    with pytest.raises(ValueError, match="bad node table"):
        publish(small_tree(**change), tmp_path, CHILD)
    monkeypatch.setattr(store, "table_fault", lambda *_: None)
    with pytest.raises(CatalogError, match="damaged"):
        publish(small_tree(**change), tmp_path, CHILD).container.read_page()


def test_a_link_cannot_leave_the_folder(tmp_path):
    child, writer = publish(small_tree(), tmp_path, CHILD), ShardWriter()
    outside = Shard("../elsewhere", child.digest, {}, child.ranges)
    vars(outside)["container"] = child.container
    writer.add_nodes(writer.graft(outside))
    with pytest.raises(CatalogError, match="not the name of a shard"):
        publish(writer, tmp_path, PARENT).container.read_page()


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FORMAT_VERSION", 2)
    with pytest.raises(CatalogError, match="format version 2 is newer"):
        publish(small_tree(), tmp_path, CHILD)
