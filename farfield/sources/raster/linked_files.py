"""Lists and checks the files that a raster makes GDAL open: VRT members, overviews and masks."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from farfield.errors import FarfieldError
from farfield.sources import archives

DEEPEST = 8
MAX_MEMBERS = 1_000_000
"""Counted each time that a VRT within a VRT is used."""

_LARGEST_VRT = 512 << 20
_NAMING = ("sourcefilename", "sourcedataset")
_OPENED_BESIDE = (".ovr", ".msk", ".OVR", ".MSK")
_PLAIN_STARTS = (b"II", b"MM", b"EH")  # TIFF, or Erdas Imagine.


def is_plain_vrt(path: Path) -> bool:
    return not (archives.is_zip(path) or archives.is_gzip(path)) and _is_vrt(path)


def _is_vrt(path: Path) -> bool:
    return b"<VRTDataset" in _start(path)


def is_tiff(path: Path) -> bool:
    return _start(path).startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def _start(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(1024)


def members_of(path: Path) -> dict[Path, bool]:
    """Every file behind a VRT, and whether GDAL opens it as a raster that is not a VRT.

    They must be local, or no digest would notice a change in them.
    """
    found: dict[Path, bool] = {}
    counts: dict[Path, int] = {}

    def count(vrt: Path, within: tuple[Path, ...]) -> int:
        real = vrt.resolve()
        if real in within:
            raise FarfieldError(f"{vrt}: refers to itself")
        if len(within) == DEEPEST:
            raise FarfieldError(f"{path}: its VRTs are nested more than {DEEPEST} deep")
        if real not in counts:
            counts[real] = 0
            for member, raw in _named(vrt):
                nested = not raw and _is_vrt(member)
                found[member] = found.get(member, False) or not (raw or nested)
                counts[real] += count(member, (*within, real)) if nested else 1
        return counts[real]

    if is_plain_vrt(path) and count(path, ()) > MAX_MEMBERS:
        raise FarfieldError(f"{path}: it is made of more than {MAX_MEMBERS:,} parts")
    return found


def check_sidecars(path: Path) -> None:
    """GDAL opens overviews and masks with any driver, also with those that follow links."""
    beside: list[tuple[Path, str | None]] = [
        (file, None) for end in _OPENED_BESIDE if (file := Path(f"{path}{end}")).is_file()
    ]
    if archives.is_zip(path):
        beside += [(path, name) for name in archives.members(path) if name.endswith(_OPENED_BESIDE)]
    for file, member in beside:
        with archives.opened(file, member) as content:
            if content.read(2) not in (*_PLAIN_STARTS, b""):
                raise FarfieldError(f"{path}: {member or file.name} is not a TIFF file; remove it")


def _named(vrt: Path) -> Iterator[tuple[Path, bool]]:
    """Each file that a VRT names, and whether it is read as raw bytes."""
    if vrt.stat().st_size > _LARGEST_VRT:
        raise FarfieldError(f"{vrt}: a VRT may be {_LARGEST_VRT >> 20} MiB long")
    content = vrt.read_bytes()
    if b"<!DOCTYPE" in content:  # GDAL and this parser would then see different names.
        raise FarfieldError(f"{vrt}: it has a DOCTYPE, which a VRT does not need; remove it")
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise FarfieldError(f"{vrt}: damaged or truncated ({error})") from error
    for parent in root.iter():
        # To GDAL an attribute and a child element are the same thing.
        settings = [*parent.items(), *((child.tag, child.text or "") for child in parent)]
        raw = any("vrtrawrasterband" in value.lower() for _, value in settings)
        names = [(value, False) for key, value in parent.items() if _names_a_file(key)]
        for child in parent:
            if _names_a_file(child.tag):
                flags = {key.lower(): value for key, value in child.items()}
                names.append((child.text or "", flags.get("relativetovrt", str(int(raw))) == "1"))
        for text, relative in names:
            member = vrt.parent / text.strip() if relative else Path(text.strip()).absolute()
            if not member.is_file():
                raise FarfieldError(f"{vrt}: refers to {text}, which is not a file on this disk")
            if raw and not member.resolve().is_relative_to(vrt.parent.resolve()):
                raise FarfieldError(f"{vrt}: reads raw bytes of {text}, outside its own folder")
            yield member, raw


def _names_a_file(tag: str) -> bool:
    return tag.rpartition("}")[2].lower() in _NAMING
