"""The frame against release 1's, side by side: speed, host time and the picture's quality.

Both draw the same catalogs, on the driver that Farfield installs itself unless a part says
otherwise. A catalog that is there is not built again: delete its folder for that.
"""

import hashlib
from contextlib import contextmanager
from dataclasses import replace
from operator import itemgetter
from statistics import geometric_mean, mean, median

import numpy as np
from PIL import Image

import farfield
from farfield.errors import FarfieldError
from tools.benchmarks import headline, vegetation
from tools.benchmarks import points as scans
from tools.benchmarks.harness import walk
from tools.benchmarks.techniques import above_ground
from tools.benchmarks.versions import CHECKOUT, Version, release_1

RUN, SHORT_RUN = 6, 3
"""How many frames of a run are timed."""
PASSES = 3
THREE_PLACES = 1, 4, 7
"""Of the nine: over the forest, the hills and Tokyo."""
COLUMNS = ["Release 1, ms", "Now, ms", "Times as fast", "Shadow pages", "Loading left out, ms"]
QUALITY_SIZE = 640, 360
REFERENCE = {"supersample": 4, "error": 0.25, "memory": "4G"}


def _catalog(bench, benchmark, folder, build):
    """One that another benchmark keeps too."""
    theirs = replace(bench, work=bench.work.with_name(benchmark))
    if not (path := theirs.work / folder / "scene.h5").exists():
        theirs.work.mkdir(exist_ok=True)
        build(theirs)
    return path


def _headline(bench):
    return _catalog(bench, "headline", "", headline.scene)


def _street(bench):
    return _catalog(bench, "points", "planes", scans.street_scene)


def _paper(bench):
    """The paper's forest, and the first stop of each of its views."""
    path = _catalog(bench, "vegetation", "paper", vegetation.papers_scene)
    views = vegetation.cameras(path.parent, vegetation.PAPERS_START)
    return path, {name: stops[0] for name, stops in views.items()}


def _runs(bench, timed=RUN, places=range(9)):
    """From evenly spaced places of the flight: a first camera, and those that are timed."""
    path = headline.cameras(bench)
    starts = np.linspace(0, len(path) - RUN - 1, 9).round().astype(int)[list(places)]
    return {f"Frame {start}": path[start : start + timed + 1] for start in starts}


@contextmanager
def _both(driver="cached"):
    with Version(release_1(), driver) as then, Version(CHECKOUT, driver) as now:
        yield then, now


def _flown(bench, versions, catalog, runs, **options):
    """For each run, each version's statistics of all frames but the first, in its median pass.

    An untimed pass loads the data. Shadows are dropped before each pass, so the timed frames draw
    all pages that the run's first frame did not need.
    """
    for version in versions:
        version.call("open", catalog, **options)
    found = {}
    for name, (first, *timed) in runs.items():
        fresh = [_first_frame(version, first, timed) for version in versions]
        passes = [[] for _ in versions]
        for _ in range(PASSES):
            for version, own, before in zip(versions, passes, fresh, strict=True):
                _require_new_shadows(_first_frame(version, first), before)
                own.append(version.frames(timed))
                bench.devices.add(before["device"])
        found[name] = [sorted(own, key=_mean)[PASSES // 2] for own in passes]
    return found


def _first_frame(version, camera, then=()):
    version.call("forget_shadows")
    return version.frames([camera, *then])[0]


def _require_new_shadows(stats, before):
    if stats.get("shadow_pages") == 0 and before["shadow_pages"]:
        raise FarfieldError("a frame found its shadows cached, which would flatter the figures")


def _mean(frames, key="ms"):
    return mean(float(each[key]) for each in frames)


def _compared(bench, heading, flown):
    """Prints the table, and returns each row's ratio."""
    rows = [
        [
            *(name, _mean(then), _mean(now), _mean(then) / _mean(now), _mean(now, "shadow_pages")),
            f"{_mean(then, 'load_ms'):.1f} and {_mean(now, 'load_ms'):.1f}",
        ]
        for name, (then, now) in flown.items()
    ]
    bench.table([heading, *COLUMNS], rows)
    return [row[3] for row in rows]


def flight(bench):
    """Six consecutive frames from each of nine evenly spaced places of the headline flight, at
    1280 x 720 and 1 pixel with default looks. Times are means, from `render` to the colour array.
    The versions take turns at three passes, of which the median counts. Each has flown the run
    before, and starts a pass with only the shadow pages of the frame before the six.
    """
    with _both() as versions:
        ratios = _compared(bench, "From", _flown(bench, versions, _headline(bench), _runs(bench)))
    bench.target("Along the flight, geometric mean", geometric_mean(ratios), at_least=6)
    bench.target("At the worst place", min(ratios), at_least=3.5)


def single(bench):
    """One frame at each of those places, after one that is 4 km or more away, with no shadow page
    cached. Times are medians of three.
    """
    cameras = {name: run[0] for name, run in _runs(bench).items()}
    found = {name: ([], []) for name in cameras}
    with _both() as versions:
        for version in versions:
            version.call("open", _headline(bench))
        for first in range(3):  # the budget holds the data of three places
            names = list(cameras)[first::3]
            for index, version in enumerate(versions):
                fresh = {name: _first_frame(version, cameras[name]) for name in names}
                for name in PASSES * names:
                    stats = _first_frame(version, cameras[name])
                    _require_new_shadows(stats, fresh[name])
                    found[name][index].append(stats)
                    bench.devices.add(stats["device"])
    middle = {
        name: [[sorted(own, key=itemgetter("ms"))[PASSES // 2]] for own in pair]
        for name, pair in found.items()
    }
    ratios = _compared(bench, "Camera", middle)
    bench.target("Single frames, geometric mean", geometric_mean(ratios), at_least=3)


def points(bench):
    """Runs of three frames, timed as in `flight`: in the generated scan of 20 million points with
    steps of 0.5 m, and over forest-lidar with steps of 2 m. Targets take the geometric mean.
    """
    lidar = _catalog(bench, "points", "forest", lambda theirs: scans.scan_scene(theirs, "forest"))
    low, high = np.reshape(farfield.open(lidar).bounds, (2, 3))
    end = np.array([(low[0] + high[0]) / 2, low[1], high[2]])
    over_lidar = {
        "raised": scans.raised_camera(farfield.open(lidar)),
        "along its length": farfield.Camera(end, np.add(end, (0, 200, -70))),
    }
    scenes = {
        "The scan": (_street(bench), {view: scans.camera_of(view) for view in scans.VIEWS}, 0.5),
        "forest-lidar": (lidar, over_lidar, 2),
    }
    with _both() as versions:
        for name, (catalog, views, step) in scenes.items():
            runs = {view: walk(camera, SHORT_RUN + 1, step) for view, camera in views.items()}
            ratios = _compared(bench, name, _flown(bench, versions, catalog, runs))
            bench.target(name, geometric_mean(ratios), at_least=5)


def forest(bench):
    """Runs of three frames, timed as in `flight`: 60 m above the ground in the headline's forest,
    looking 15° down, with steps of 5 m; and in the paper's forest, from 150 m with steps of 5 m
    and at eye height with steps of 0.5 m.
    """
    eye = above_ground(bench, (299_500, 3_917_000), 60)
    low = farfield.Camera(eye, np.add(eye, (94, 34, -26.8)))
    paper, views = _paper(bench)
    runs = {
        f"The paper's, {view}": walk(camera, SHORT_RUN + 1, 0.5 if view == "eye height" else 5)
        for view, camera in views.items()
    }
    with _both() as versions:
        over = {"The headline's, low": walk(low, SHORT_RUN + 1, 5)}
        flown = _flown(bench, versions, _headline(bench), over)
        flown |= _flown(bench, versions, paper, runs)
    for name, ratio in zip(flown, _compared(bench, "Forest", flown), strict=True):
        bench.target(name, ratio, at_least=4)


def host(bench):
    """`host_ms` in runs of three complete frames from three places of the flight. Both versions
    are told that the software driver is a GPU, with all its optional features, and so take a GPU's
    paths. Waiting for the device and loading do not count.
    """
    with _both() as versions:
        for version in versions:
            version.call("take_a_gpus_paths")
        flown = _flown(bench, versions, _headline(bench), _runs(bench, SHORT_RUN, THREE_PLACES))
    times = np.array([[_mean(each, "host_ms") for each in pair] for pair in flown.values()])
    rows = [
        [name, then, now, now / then, *(round(_mean(each, "vulkan_calls")) for each in pair)]
        for (name, pair), (then, now) in zip(flown.items(), times, strict=True)
    ]
    bench.table(["From", *COLUMNS[:2], "Share", "Vulkan calls then", "Now"], rows)
    then, now = times.sum(axis=0)
    bench.target("Host time against release 1's", now / then, at_most=0.2)


def sky(bench):
    """The headline scene with nothing but sky in view: medians of 20 frames of a moving camera,
    from `render` to the colour array. A quad is one bilinear tap for each pixel, not read back.
    """
    eye = (330_000, 3_930_000, 6000)
    runs = {"sky": walk(farfield.Camera(eye, np.add(eye, (100, 0, 100))), 21, 5)}
    with _both() as versions:
        flown = _flown(bench, versions, _headline(bench), runs)["sky"]
        quad = versions[1].call("quad_ms")
    then, now = (median(frame["ms"] for frame in each) for each in flown)
    bench.say(f"A quad takes {quad:.2f} ms.")
    bench.table(["", "ms", "Quads"], [["Release 1", then, then / quad], ["Now", now, now / quad]])
    bench.target("An empty sky", now / quad, at_most=2, unit="quads")


def rasterisers(bench):
    """This checkout's two rasterisers on terrain that fills the picture, without shadows. The
    allowed error sets the triangles' size. Times are medians of five whole frames.
    """
    eye = (320_000, 3_925_000, 9000)
    runs = {"": walk(farfield.Camera(eye, np.add(eye, (0, 30, -100))), 6, 5)}
    options, rows = {"layers": "ground", "without": "shadows"}, []
    with (
        Version(CHECKOUT, rasteriser="compute") as compute,
        Version(CHECKOUT, rasteriser="indirect") as indirect,
    ):
        for error in (0.05, 0.25, 1, 4, 16, 64):
            flown = _flown(
                bench, (compute, indirect), _headline(bench), runs, error=error, **options
            )
            triangles = round(_mean(flown[""][0], "triangles"))
            times = [median(frame["ms"] for frame in each) for each in flown[""]]
            rows.append([error, triangles, 1280 * 720 / triangles, *times, times[1] / times[0]])
    header = ["Error, pixels", "Triangles", "Pixels a triangle", "Compute, ms", "Indirect, ms"]
    bench.table([*header, "Indirect/compute"], rows)


def drivers(bench):
    """Runs of three frames from three places of the flight, timed as in `flight`, on the system's
    driver. Without shadows there is no ambient occlusion either.
    """
    runs = _runs(bench, SHORT_RUN, THREE_PLACES)
    with _both("system") as versions:
        for name, options in (("With shadows", {}), ("Without", {"without": "shadows"})):
            _compared(bench, name, _flown(bench, versions, _headline(bench), runs, **options))


def quality(bench):
    """Mean FLIP of a default frame of 640 x 360 against one with 4 x 4 samples at a quarter of a
    pixel. Each version is compared with its own such reference, and this checkout also with
    release 1's, which counts any change of look as an error. Release 1's pictures are kept.
    """
    import flip_evaluator

    def flip(reference, picture):
        return flip_evaluator.evaluate(reference / 255, picture / 255, "LDR", applyMagma=False)[1]

    paper, views = _paper(bench)
    scenes = {
        _headline(bench): {name: run[0] for name, run in _runs(bench).items()},
        _street(bench): {"The scan": scans.camera_of("street")},
        paper: {"The paper's forest": views["from above"]},
    }
    rows = []
    with _both() as versions:
        for catalog, cameras in scenes.items():
            drawn = [
                _pictures(bench, version, catalog, cameras, options)
                for version in versions
                for options in ({}, REFERENCE)
            ]
            for name, then, then_exact, now, now_exact in zip(cameras, *drawn, strict=True):
                old, own, across = map(flip, (then_exact, now_exact, then_exact), (then, now, now))
                rows.append([name, old, own, own / old, across, across / old])
    header = ["View", "Release 1", "Now", "Ratio", "Now, against release 1's reference", "Ratio"]
    bench.table(header, rows)
    for name, column in (("its own reference", 3), ("release 1's reference", 5)):
        ratios = [row[column] for row in rows]
        bench.target(f"FLIP against {name}, geometric mean", geometric_mean(ratios), at_most=1.05)
        bench.target(f"FLIP against {name}, worst view", max(ratios), at_most=1.05)


def _pictures(bench, version, catalog, cameras, options):
    """They are saved in the work folder, to be looked at."""
    current, opened, pictures = version.source == CHECKOUT, False, []
    for name, camera in cameras.items():
        state = repr((catalog.stat().st_mtime_ns, camera, QUALITY_SIZE, options))
        side = "now" if current else f"release-1-{hashlib.sha256(state.encode()).hexdigest()[:8]}"
        words = [*name.lower().replace("'", "").split(), *["reference"] * bool(options), side]
        if not (path := bench.work / f"{'-'.join(words)}.png").exists() or current:
            if not opened:
                version.call("open", catalog, size=QUALITY_SIZE, **options)
                opened = True
            color, _, stats = version.picture(camera)
            if stats["over_budget"]:
                raise FarfieldError(f"{path.name} does not fit into its memory budget")
            bench.devices.add(stats["device"])
            Image.fromarray(color).save(path, compress_level=1)
        pictures.append(np.asarray(Image.open(path)))
    return pictures


PARTS = [flight, single, points, forest, host, sky, rasterisers, drivers, quality]
