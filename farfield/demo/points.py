"""The demo's laser scan: a mansion by the lake."""

from pathlib import Path

from farfield.demo.landscape import Landscape
from farfield.demo.mansion import Mansion, scan_clutter, scan_mansion
from farfield.demo.scanner import Scanner, write_las

_DECLARATION = """
[datasets.scan]
kind = "points"
path = "mansion.laz"

[representations.mansion]
kind = "points"
points = "scan"
# color = "class"                   # or "height"
# hide_classes = [5]                # the trees
"""


def write(folder: Path, landscape: Landscape) -> str:
    scanner, house = Scanner(seed=6, spacing=0.064), Mansion(bays=(11, 5), storeys=3)
    scan_mansion(scanner, house)
    scan_clutter(scanner, house, share=0.16, strays=0.0)
    xyz, color, labels = scanner.points()
    xyz[:, :2] += landscape.scan.centre
    xyz[:, 2] += landscape.height_at(*xyz[::500, :2].T).max() + 0.15
    write_las(folder / "mansion.laz", xyz, color, labels, landscape.crs)
    return _DECLARATION
