"""A program written against a release keeps working: the record only ever gains lines."""

from tests.release.interface import interface, recorded


def test_nothing_public_is_removed_or_changed():
    assert not sorted(recorded() - interface())


def test_nothing_becomes_public_unnoticed():
    assert not sorted(interface() - recorded()), "run python -m tests.release.interface"
