"""Compares this checkout with another commit, to the bit, on one driver.

Steps: `draw` the same pictures, positions and statistics from the other commit's catalogs;
`reuse` all their shards in a rebuild; `build` the same shards from nothing; write the same `init`
text and `export` bytes; `read` each small sample file into the same declaration and shards.
The other commit's results are recorded once: delete their JSON file after changing a case.
"""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import farfield
from farfield import Camera, Sun

ROOT = Path(__file__).resolve().parents[1]
RELEASE_1, SIZE = "b8b42fa", (320, 180)
STEPS = "build", "draw", "reuse", "init", "export", "read"
DATED = "sources.json", "receipt.json", ".farfield-export"  # They hold the times of files.
Results = Iterator[tuple[str, Any]]
Case = tuple[list[Any], str, dict[str, Any]]  # Cameras, the kind to be seen, a renderer's keywords.

FAR_FIELD = """
relief = { kind = "relief", replaces = "mesh" }
voxels = { kind = "voxels", replaces = "mesh", texel = 4 }
lightfield = { kind = "lightfield", replaces = "mesh", texel = 4, directions = 5, samples = 2 }
pcf = { kind = "lightfield", replaces = "mesh", texel = 4, directions = 5, codec = "pcf" }
"""
DECLARATIONS = {
    "generated": """[datasets]
dtm = { kind = "elevation", path = "DATA/dtm_*.tif" }
dsm = { kind = "elevation", path = "DATA/dsm_*.tif" }
houses = { kind = "buildings", path = "DATA/houses_*.geojson", crs = "EPSG:32632" }
scan = { kind = "points", path = "DATA/scan_*.las" }
trees = { kind = "plants", path = "DATA/trees_*.csv", crs = "EPSG:32632" }
[representations]
terrain = { kind = "terrain", elevation = "dtm" }
mesh = { kind = "mesh", buildings = "houses", terrain = "terrain" }
semantics = { kind = "semantics", features = "houses" }
points = { kind = "points", points = "scan" }
vegetation = { kind = "vegetation", plants = "trees", terrain = "terrain" }
reconstruction = { kind = "reconstruction", surface = "dsm" }"""
    + FAR_FIELD,
    "delft": """[datasets]
dtm = { kind = "elevation", path = "DATA/delft/dtm_50cm.tif" }
model = { kind = "buildings", path = "DATA/delft/delft_lod1.city.json" }
scan = { kind = "points", path = "DATA/delft/ahn3_cropped_2.laz", crs = "EPSG:28992" }
[representations]
terrain = { kind = "terrain", elevation = "dtm" }
mesh = { kind = "mesh", buildings = "model", terrain = "terrain" }
semantics = { kind = "semantics", features = "model" }
points = { kind = "points", points = "scan" }""",
    "gothenburg": """[datasets]
dtm = { kind = "elevation", path = "DATA/gothenburg/DEM_KRbig.tif" }
dsm = { kind = "elevation", path = "DATA/gothenburg/DSM_KRbig.tif" }
houses = { kind = "buildings", path = "DATA/gothenburg/buildings.shp", surface = "dsm" }
canopy = { kind = "plants", path = "DATA/gothenburg/CDSM_KRbig.tif" }
[representations]
terrain = { kind = "terrain", elevation = "dtm" }
mesh = { kind = "mesh", buildings = "houses", terrain = "terrain" }
semantics = { kind = "semantics", features = "houses" }
vegetation = { kind = "vegetation", plants = "canopy", terrain = "terrain" }
reconstruction = { kind = "reconstruction", surface = "dsm", ground = "dtm" }"""
    + FAR_FIELD,
}
# Where a scene has no declaration above, it has the one that `init` writes for these files.
SOURCES = {
    "generated": ["dtm_0.tif", "dsm_0.tif", "houses_0.geojson", "scan_0.las", "trees_0.csv"],
    "gothenburg": ["gothenburg"],
    "delft": ["delft/dtm_50cm.tif", "delft/delft_lod1.city.json", "delft/ahn3_cropped_2.laz"],
    "sertig": ["davos/sertig_dem.tif", "davos/sertig_ortho.tif"],
    "autzen": ["autzen/autzen_trim.laz"],
    "yokosuka": ["yokosuka/52397519_bldg_6697_op.gml"],
    "register": ["tokyo-fuji/street_trees_otemachi.geojson", "trees/aspen.glb"],
}
EXPORTS = {
    "generated": ["3dtiles", "gltf", "cityjson"],
    "gothenburg": ["quantized-mesh", "cityjson"],
    "delft": ["gltf"],
    "autzen": ["3dtiles"],
    "yokosuka": ["3dtiles", "gltf"],
}
FILES = {
    "rasters": "formats/raster/* autzen/dsm* bilbao/DEM.tif brighton-beach/*.tif sky-view/dsm.tif",
    "clouds": "formats/las/* formats/ply/* point-clouds/city3d* autzen/*.las forest-lidar/Mixed*",
    "cities": "formats/city*/* formats/vector/* delft/bgt* rotterdam/*.json",
    "others": "vectors/* trees/* posed-photos/*/*.csv 3d-tiles/compressed/*.glb "
    "3d-tiles/samples/*/*.gltf 3d-tiles/samples/*/house* 3d-tiles/samples/*/plane*",
}


def look(x: float, y: float, z: float, distance: float, fov: float = 60) -> Camera:
    return Camera(np.add((x, y, z), distance * np.array([0.2, -0.8, 0.55])), (x, y, z), fov)


def cases(scene: str) -> dict[str, Case]:
    """A case named `base-change` must look unlike `base`. With no camera it is a map."""
    found: dict[str, Case] = {}

    def add(name: str, camera: Camera | None, kind: str = "", **options: Any) -> None:
        found[name] = [camera], kind or name, options

    def vary(base: str, kind: str = "", **changes: Any) -> None:
        cameras, shown, options = found[base]
        for key, values in changes.items():
            for value in values.split() if key in ("with_", "without") else [values]:
                name = value if key in ("with_", "without") else key
                found[f"{base}-{name}"] = cameras, kind or shown, options | {key: value}

    def town(centre: tuple[float, float, float], some: str, far: float) -> None:
        add("terrain", look(*centre, 150), layers="terrain")
        add("mesh", look(*centre, 130), layers="terrain,mesh")
        vary("mesh", highlight=some, hide=some, without="shadows ambient", supersample=2)
        vary("mesh", look={"mesh.facades": False}, sun=Sun(azimuth=90))
        for layer in ("relief", "voxels", "lightfield", "pcf"):
            kind = layer.replace("pcf", "lightfield")
            add(layer, look(*centre, far, 10), kind, layers=f"terrain,mesh,{layer}", with_=kind)
            vary(layer, "mesh", hide=some)  # Cells with a selected feature are drawn as geometry.
        vary("lightfield", look={"lightfield.filter": "fine", "lightfield.lookup": "pixel"})
        add("ladder", look(*centre, far, 10), "lightfield")

    if scene == "generated":
        x, y = 491_720, 5_505_224
        town((x + 96, y + 64, 100), "height > 10", 3000)
        add("reconstruction", look(x + 32, y + 160, 100, 60), layers="reconstruction")
        add("vegetation", look(x + 90, y + 160, 100, 90), layers="terrain,vegetation")
        add("points", look(x + 20, y + 20, 100, 50), layers="points")
        vary("points", without="planes")
    if scene == "gothenburg":
        town((147_830, 6_398_670, 10), ",".join(map(str, range(1, 137, 2))), 5000)
        add("reconstruction", look(147_830, 6_398_650, 10, 160), layers="reconstruction")
        add("vegetation", look(147_800, 6_398_700, 10, 110), layers="terrain,vegetation")
        vary("vegetation", without="billboards")
        add("map", None, "vegetation", layers="terrain,mesh,vegetation")
    if scene == "delft":
        add("mesh", look(84_940, 447_530, 0, 110), layers="terrain,mesh")
        vary("mesh", with_="smoothing fades", sea_level=0.5)
        add("points", look(85_020, 447_540, 0, 70), layers="points")
        vary("points", without="planes", look={"points.color": "intensity"})
        vary("points", hide="type = Building", highlight="type = Building")
    if scene == "sertig":
        add("terrain", Camera((782_300, 182_800, 2900), (783_800, 177_800, 2000)))
        vary("terrain", without="shadows atmosphere", with_="clouds fades", sea_level=1900)
        vary("terrain", curvature=True, exaggeration=1.2)
        add("valley", Camera((783_274, 179_813, 1760), (782_000, 177_000, 2100)), "terrain")
        vary("valley", without="occlusion")
        add("map", None, "terrain")
        path = [look(783_300 + step, 178_000 + step, 2000, 4000, 40) for step in range(16)]
        found["flight"] = path, "terrain", {"moving": True}
        vary("flight", with_="sprites impostors")
    if scene == "autzen":
        add("points", look(194_010, 258_810, 130, 130))
        vary("points", without="planes", look={"cloud.color": "height"})
    if scene == "yokosuka":
        add("mesh", look(385_225, 3_902_555, 10, 70))
        vary("mesh", highlight="type = Building")
    if scene == "register":
        add("vegetation", Camera((387_813, 3_949_436, 9), (388_093, 3_949_376, 20), 54))
        add("woods", look(388_100, 3_949_500, 0, 900), "vegetation")
    return found


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def digests(path: Path) -> dict[str, str]:
    files = [file for file in [path, *sorted(path.rglob("*"))] if file.is_file()]
    files = [file for file in files if file.name not in DATED]
    return {file.relative_to(path.parent).as_posix(): digest(file.read_bytes()) for file in files}


@dataclass
class Side:
    """One scene's steps, run by one of the two versions. Each yields named results."""

    scene: str
    data: Path
    old: Path
    """The folder of the other commit's catalog and results."""
    own: Path

    def fresh(self, name: str) -> Path:
        shutil.rmtree(self.own / name, ignore_errors=True)
        (self.own / name).mkdir(parents=True)
        return self.own / name

    def declare(self, folder: Path) -> Path:
        files = [self.data / name for name in SOURCES[self.scene]]
        return farfield.init(files, folder / "scene.toml")

    def init(self) -> Results:
        yield "text", self.declare(self.fresh("init")).read_text("utf-8")

    def build(self) -> Results:
        folder = self.fresh("build")
        if text := DECLARATIONS.get(self.scene):
            (folder / "scene.toml").write_text(text.replace("DATA", self.data.as_posix()), "utf-8")
        else:
            self.declare(folder)
        info = farfield.build(folder / "scene.toml", jobs=1).info()
        yield "info", json.loads(json.dumps(info).replace(str(folder), ""))
        yield from digests(folder / "scene.data").items()

    def reuse(self) -> Results:
        for name in ("with its catalog", "without its catalog"):
            folder = shutil.copytree(self.old / "build", self.fresh("reuse"), dirs_exist_ok=True)
            if name == "without its catalog":  # Then each shard's name is computed again.
                (folder / "scene.h5").unlink()
            command = [sys.executable, "-Pm", "farfield", "build", "scene.toml", "--json", "-j1"]
            report = json.loads(subprocess.check_output(command, cwd=folder))
            if report["shards_built"]:
                sys.exit(f"{report['shards_built']} shards were built again {name}")
            yield name, report["shards_reused"]

    def export(self) -> Results:
        folder = self.fresh("export")
        for format in EXPORTS[self.scene]:
            output = folder / {"gltf": "a.glb", "cityjson": "a.city.json"}.get(format, format)
            farfield.export(self.old / "build" / "scene.h5", format, output)
            yield format, digests(output)

    def draw(self) -> Results:
        scene, folder = farfield.open(self.old / "build" / "scene.h5"), self.fresh("draw")
        looks, idle = {}, []
        for name, (cameras, kind, options) in cases(self.scene).items():
            result = {}
            with farfield.Renderer(scene, SIZE, **options) as renderer:
                for index, camera in enumerate(cameras):
                    frame = renderer.render(camera or renderer.map())
                    figures = {k: v for k, v in frame.stats.items() if not k.endswith("_ms")}
                    result[f"frame {index}"] = figures | {"color": digest(frame.color.tobytes())}
                result["xyz"] = digest(frame.xyz.tobytes())
                for x, level in ((130, "building"), (160, "part"), (190, "surface")):
                    result[f"pick {level}"] = asdict(frame.pick(x, 90, level))
            frame.save(folder / f"{name}.png")
            np.save(folder / f"{name}.npy", frame.xyz)
            looks[name] = frame.color.tobytes(), frame.stats["hidden_nodes"]
            unchanged = "-" in name and looks[name] == looks[name.split("-")[0]]
            if unchanged or not frame.stats["nodes"].get(kind):
                idle.append(name)
            yield name, result
        if idle:
            sys.exit(f"these do not show what they are for: {', '.join(idle)}")

    def read(self) -> Results:
        for path in sorted(p for each in FILES[self.scene].split() for p in self.data.glob(each)):
            if path.suffix in (".dbf", ".prj", ".shx", ".pgw"):
                continue
            folder, result = self.fresh("read"), {}
            try:
                result["init"] = farfield.init([path], folder / "scene.toml").read_text("utf-8")
                farfield.build(folder / "scene.toml", jobs=1)
                result |= digests(folder / "scene.data")
            except farfield.FarfieldError as error:
                result["refused"] = str(error).replace(str(folder), "")
            yield path.relative_to(self.data).as_posix(), result


def work(scene: str, data: str, old: str, own: str, *steps: str) -> None:
    """Runs in a process whose `farfield` is one of the two versions."""
    if not Path(farfield.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"{farfield.__file__} was imported, which is the wrong version")
    if scene == "generated" and not Path(data).exists():
        from tests.support.everything import write_everything

        Path(data).mkdir()
        write_everything(Path(data))
    side = Side(scene, Path(data), Path(old), Path(own))
    for step in steps:
        results = dict(getattr(side, step)())
        (side.own / f"{step}.json").write_text(json.dumps(results, indent=1, default=repr))


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        keys = old if path.startswith(" info:") else old | new  # `info` may gain keys.
        return [d for k in keys for d in differences(old.get(k), new.get(k), f"{path} {k}:")]
    if json.dumps(old) == json.dumps(new):
        return []
    then, now = repr(old), repr(new)
    start = next((i for i, letter in enumerate(then) if letter != now[i : i + 1]), 0)
    start = max(0, start - 30)
    return [f"{path} {then[start:]:.90} became {now[start:]:.90}"]


def compare(scene: str, source: Path, options: argparse.Namespace) -> bool:
    """Records what is not recorded yet, runs the checkout, and prints the scene's rows."""
    steps = [step for step in options.steps if (step == "read") == (scene in FILES)]
    steps = [step for step in steps if step != "export" or scene in EXPORTS]
    base, started = options.work / options.against, time.monotonic()
    data = base / "generated" if scene == "generated" else options.data
    old, new = base / "old" / scene, base / "new" / scene
    if not steps or not (scene == "generated" or data.is_dir()):
        print(f"{scene:11} skipped: there is no {data}\n" if steps else "", end="")
        return True
    needed = [step for step in STEPS if step in steps or (step == "build" and scene in SOURCES)]
    unrecorded = [step for step in needed if not (old / f"{step}.json").exists()]
    shutil.rmtree(new, ignore_errors=True)
    for code, own, todo in (source, old, unrecorded), (options.checkout, new, steps):
        own.mkdir(parents=True, exist_ok=True)
        while todo:  # A step that fails does not stop those after it.
            command = [sys.executable, "-P", __file__, "--worker", scene, data, old, own, *todo]
            environment = os.environ | {"PYTHONPATH": str(code.resolve())}
            log = subprocess.run(command, env=environment, stderr=subprocess.PIPE).stderr
            todo = [step for step in todo if not (own / f"{step}.json").exists()]
            if todo:
                (own / f"{todo.pop(0)}.log").write_bytes(log)
    rows, same = [], True
    for step in steps:
        if failed := [own for own in (old, new) if not (own / f"{step}.json").exists()]:
            log = failed[0] / f"{step}.log"
            verdict, found = f"FAILED, see {log}", log.read_text("utf-8").splitlines()[-1:]
        else:
            then, now = (json.loads((own / f"{step}.json").read_text()) for own in (old, new))
            found = differences(then, now)
            verdict = f"{len(found)} DIFFERENCES, see {new}" if found else f"{len(then)} the same"
        same &= not (failed or found)
        rows += [f"{scene:11} {step:7} {verdict}", *(f"    {line}" for line in found[:6])]
    print(*rows, f"{scene:11} took {time.monotonic() - started:.0f} s", sep="\n", flush=True)
    return same


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/compare", description=__doc__)
    scenes = [*SOURCES, *FILES]
    data = os.environ.get("FARFIELD_DATA") or ROOT.parent / "shared/data"
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=f"of {', '.join(scenes)}")
    parser.add_argument("--steps", nargs="+", choices=STEPS, default=STEPS)
    parser.add_argument("--against", default=RELEASE_1, help="a commit; by default release 1")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="by default this one")
    parser.add_argument("--data", type=Path, default=data, help="sample data (or FARFIELD_DATA)")
    kept = Path(tempfile.gettempdir()) / "farfield-compare"
    parser.add_argument("--work", type=Path, default=kept, help="recordings and pictures")
    parser.add_argument("--jobs", type=int, default=2, help="scenes at a time")
    options = parser.parse_args()
    if unknown := set(options.scenes) - set(scenes):
        parser.error(f"no scene {', '.join(unknown)}; there are {', '.join(scenes)}")
    git = ["git", "-C", ROOT]
    commit = subprocess.check_output([*git, "rev-parse", "--short=7", options.against], text=True)
    options.against = commit.strip()
    options.work, options.data = options.work.resolve(), options.data.resolve()
    if not (source := options.work / options.against / "source").exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        archive = source.with_suffix(".tar")
        subprocess.run([*git, "archive", "-o", archive, options.against], check=True)
        shutil.unpack_archive(archive, source, filter="data")
    with ThreadPoolExecutor(options.jobs) as pool:
        same = list(pool.map(lambda name: compare(name, source, options), options.scenes or scenes))
    print("No differences." if all(same) else f"Not the same as {options.against}.")
    return 0 if all(same) else 1


if __name__ == "__main__":
    sys.exit(work(*sys.argv[2:]) if sys.argv[1:2] == ["--worker"] else main())
