import struct

import numpy as np
import pytest
import zstandard

from farfield.catalog.compression import byte_planes, decompress, from_byte_planes, unzigzag, zigzag


def test_byte_planes_group_the_bytes_by_significance():
    words = np.array([0x0102, 0x0304, 0x0506], "<u2")
    assert byte_planes(words).tobytes() == bytes([2, 4, 6, 1, 3, 5])
    assert (
        from_byte_planes(np.array([2, 4, 6, 1, 3, 5], np.uint8), "<u2").tolist() == words.tolist()
    )
    assert from_byte_planes(byte_planes(words[:0]), "<u2").size == 0


def test_zigzag_is_that_of_protocol_buffers():
    signed = np.array([0, -1, 1, -2, 2**31 - 1, -(2**31)], "<i4")
    stored = struct.pack("<6I", 0, 1, 2, 3, 2**32 - 2, 2**32 - 1)
    assert zigzag(signed).tobytes() == stored
    assert unzigzag(np.frombuffer(stored, "<u4")).tobytes() == signed.tobytes()


def test_a_frame_must_be_whole_and_of_the_stated_size():
    frame = zstandard.compress(b"ridge" * 9)
    assert decompress(frame, 45, 45, "it") == decompress(frame, None, 45, "it") == b"ridge" * 9
    for arguments in [(frame, 44, 45), (frame, None, 44), (frame[:-3], 45, 45), (b"", 0, 45)]:
        with pytest.raises(ValueError, match=r"^the column "):
            decompress(*arguments, "the column")
