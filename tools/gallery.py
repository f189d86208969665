"""Draws the pictures of docs/gallery.md from the sample data."""

import argparse
import io
import json
import os
import sys
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from numpy.typing import NDArray
from PIL import Image
from rasterio import features, warp
from rasterio.transform import Affine, rowcol
from rasterio.windows import from_bounds
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

import farfield
from farfield import Camera, Sun
from farfield.folders import cache_folder

ROOT = Path(__file__).resolve().parents[1]
SIZE = 1600, 900
MAX_BYTES = 290_000
UTM_54 = "EPSG:32654"

# Gyoko-dori, from the palace to Tokyo Station: along its middle, then across it.
AVENUE = Affine.translation(387_805.6, 3_949_460.3) * Affine.rotation(-15.65)
AVENUE_PIXEL = 0.1
ASPHALT, PAINT, KERB = (98, 98, 101), (226, 224, 216), (190, 186, 178)
PAVEMENT, GRASS = (172, 160, 144), (98, 124, 62)

OTEMACHI = 388_250, 3_949_750, 389_150, 3_950_350

WOODS = 290_000, 3_912_000, 311_500, 3_925_000
LAKE_LEVEL, CONIFER_LINE, TREE_LINE = 982.0, 1300.0, 2300.0

UTM_45, KHUMBU = "EPSG:32645", Affine(30, 0, 478_000, 0, -30, 3_097_000)
SUMMITS = {
    "Everest": (86.9250, 27.9881, 8849),
    "Lhotse": (86.9330, 27.9617, 8516),
    "Nuptse": (86.8869, 27.9672, 7861),
}
GLACIERS = {
    "Khumbu": (86.8235, 27.955),
    "Nuptse": (86.8675, 27.925),
    "Lhotse": (86.9100, 27.920),
    "Imja": (86.9560, 27.8915),
}

SERTIG_PEAKS = {
    "Jakobshorn": (784_099, 182_971, 2590, 86),
    "Rinerhorn": (781_519, 179_211, 2528, 14),
    "Älplihorn": (782_499, 176_071, 3006, 62),
    "Mittaghorn": (785_589, 175_171, 2735, 20),
}
"""Each with its place, its height and the length of its label's leader."""
SERTIG_WALK = [
    *((784_099, 182_971), (784_929, 182_261), (785_600, 179_900), (784_170, 177_830)),
    *((783_150, 180_150), (781_350, 182_350)),
]

AROUND_FUJI = 276_000, 3_907_000, 314_500, 3_938_500
LAKES = {
    "Motosu\n本栖湖": (138.5855, 35.4643),
    "Shōji\n精進湖": (138.6066, 35.4888),
    "Sai\n西湖": (138.6853, 35.4985),
    "Kawaguchi\n河口湖": (138.7449, 35.5131),
    "Yamanaka\n山中湖": (138.8765, 35.4191),
}

Declare = Callable[[Path, Path], dict[str, Any]]
"""From the data's folder and one for derived files."""


def tokyo(data: Path, _work: Path) -> dict[str, Any]:
    folder = data / "tokyo-fuji"
    ground = {"kind": "terrain", "elevation": "dtm", "imagery": "paving"}
    return {
        "datasets": {
            "dtm": {"kind": "elevation", "path": str(folder / "dtm_15m_*.tif")},
            "paving": paving(),
            "footprints": {"kind": "buildings", "path": str(folder / "buildings.gpkg")},
            "register": {"kind": "plants", "path": str(folder / "street_trees_otemachi.geojson")},
        },
        "representations": {
            "ground": ground | {"tolerance": 1, "walls": False},
            "city": {"kind": "mesh", "buildings": "footprints", "terrain": "ground"},
            "trees": {"kind": "vegetation", "plants": "register", "terrain": "ground"},
        },
    }


def paving() -> Any:
    """The data has no orthophoto, so one avenue is painted between its rows of trees."""
    across, along = np.mgrid[-38:38:AVENUE_PIXEL, -30:430:AVENUE_PIXEL] + AVENUE_PIXEL / 2
    aside = np.abs(across)
    strips = {10.4: PAVEMENT, 10.7: KERB, 15.4: GRASS, 15.8: KERB, 26.8: ASPHALT, 27.2: KERB}
    colours = np.array([*strips.values(), PAVEMENT], float)[np.digitize(aside, [*strips])]
    lanes = (np.abs(np.abs(aside - 21.3) - 1.7) < 0.11) & (along % 8 < 4)
    edges = np.abs(np.abs(aside - 21.3) - 5.1) < 0.11
    crossings = (along % 115 < 5) & (np.abs(aside - 21.3) < 5)
    colours[np.where(crossings, aside % 1 < 0.5, lanes | edges)] = PAINT
    slabs = np.random.default_rng(0).normal(size=(40, 256))[
        (across // 1).astype(int), along.astype(int) // 2
    ]
    paved = (aside < 10.4) | (aside > 27.2)
    colours *= (
        1 + 0.035 * slabs * paved + 0.02 * (noise(aside.shape, 1) + noise(aside.shape, 14))
    )[..., None]
    place = AVENUE * Affine.translation(-30, -38) * Affine.scale(AVENUE_PIXEL)
    return farfield.from_array(colours.clip(0, 255).astype(np.uint8), place, UTM_54)


def noise(shape: tuple[int, ...], pixels: int) -> NDArray[np.float64]:
    smooth = ndimage.gaussian_filter(np.random.default_rng(pixels).normal(size=shape), pixels)
    return np.asarray(smooth / smooth.std())


def yamanaka(data: Path, work: Path) -> dict[str, Any]:
    """Woods are scattered from the lake's shore up to the tree line."""
    with rasterio.open(data / "tokyo-fuji" / "dtm_15m_west.tif") as source:
        window = from_bounds(*WOODS, source.transform).round_offsets().round_lengths()
        heights, place = source.read(1, window=window), source.window_transform(window)
    ragged = heights + 70 * noise(heights.shape, 4) + 90 * noise(heights.shape, 18)
    stands = 1 + (ragged + 260 * noise(heights.shape, 7) > CONIFER_LINE)
    glades = (noise(heights.shape, 5) > 1.35) & (heights < CONIFER_LINE)
    stands[glades | (heights < LAKE_LEVEL + 1) | (ragged > TREE_LINE)] = 0
    with rasterio.open(
        cover := work / "cover.tif", "w", "GTiff", *stands.shape[::-1], 1, UTM_54, place, "uint8"
    ) as file:
        file.write(stands.astype(np.uint8), 1)
    zones = {
        "1": {"density": 190, "mix": {"broadleaf": 5, "birch": 3, "conifer": 1, "pine": 1}},
        "2": {"density": 280, "mix": {"conifer": 1}},
    }
    return {
        "datasets": {
            "dtm": farfield.from_array(heights, place, UTM_54),
            "woods": {"kind": "plants", "path": str(cover), "zones": zones},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dtm"},
            "trees": {"kind": "vegetation", "plants": "woods", "terrain": "ground"},
        },
    }


def delft(data: Path, _work: Path) -> dict[str, Any]:
    """A terrain, which takes shadows, stands for the ground points. Canals gave no echo."""
    with rasterio.open(data / "delft" / "dsm_50cm.tif") as surface:
        canals = ndimage.binary_opening(surface.read_masks(1) == 0, iterations=2)
    with rasterio.open(data / "delft" / "dtm_50cm.tif") as ground:
        heights = np.where(ndimage.binary_dilation(canals, iterations=2), -2, ground.read(1))
        dtm = farfield.from_array(heights, ground.transform, 28992)
    lidar = {"kind": "points", "path": str(data / "delft" / "ahn3_*.laz"), "crs": "EPSG:28992"}
    return {
        "datasets": {"lidar": lidar, "dtm": dtm},
        "representations": {
            "cloud": {"kind": "points", "points": "lidar", "hide_classes": [2, 9]},
            "ground": {"kind": "terrain", "elevation": "dtm", "tolerance": 0.1},
        },
    }


def everest(data: Path, work: Path) -> dict[str, Any]:
    """The overlay is the height of the ground inside the glaciers' outlines."""
    outlines = data / "vectors" / "everest_glaciers.gpkg"
    heights = khumbu_heights(data / "everest" / "mt_everest_90m.tif")
    shapes = warp.transform_geom(4326, UTM_45, shapely.from_wkb(pyogrio.raw.read(outlines)[2]))
    bare = features.geometry_mask(shapes, heights.shape, KHUMBU)
    with rasterio.open(
        ice := work / "ice.tif", "w", "GTiff", *bare.shape[::-1], 1, UTM_45, KHUMBU, "float32"
    ) as file:
        file.write(np.where(bare, np.nan, heights), 1)
    blue = "#123f6e"
    summits = [
        {"text": f"{name}\n{z} m", "lonlat": [lon, lat], "marker": "triangle", "leader": 36}
        for name, (lon, lat, z) in SUMMITS.items()
    ]
    glaciers = [
        {"text": f"{name} Glacier", "lonlat": at, "italic": True, "color": blue}
        for name, at in GLACIERS.items()
    ]
    return {
        "datasets": {
            "dem": farfield.from_array(heights, KHUMBU, UTM_45),
            "ice": {"kind": "raster", "path": str(ice)},
            "outlines": {"kind": "features", "path": str(outlines)},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dem", "color_by": "height", "legend": False}
            | {"colormap": ["#9da37a", "#b5aa8e", "#a89a8b", "#968d88", "#8c8888"]}
            | {"contours": 100, "contour_color": "#38281870", "contour_width": 0.5},
            "ice": {"kind": "overlay", "raster": "ice", "range": [4500, 7500], "unit": "m"}
            | {"colormap": ["#3382bd", "#7dbbdf", "#bcdded", "#e4f0f7"], "legend": "Ice surface"},
            "outlines": {"kind": "vectors", "features": "outlines", "legend": False}
            | {"color": blue, "width": 0.7},
        },
        "layout": {
            "title": "The glaciers of Mount Everest",
            "subtitle": "From the south-west, with contours every 100 m",
            "credit": "Randolph Glacier Inventory 6.0. Heights on a 90 m grid, voids interpolated",
            "legend_corner": "top-right",
            "background": "white",
            "scale_bar": True,
            "north_arrow": True,
            "labels": summits + glaciers,
        },
    }


def khumbu_heights(path: Path) -> NDArray[np.float32]:
    """The summits lie in voids, which a thin plate through their surveyed heights fills."""
    with rasterio.open(path) as source:
        window = from_bounds(86.74, 27.85, 87, 28, source.transform).round_offsets().round_lengths()
        known, place = source.read(1, window=window, masked=True), source.window_transform(window)
    known[ndimage.binary_closing(known.mask, iterations=2)] = np.ma.masked  # stray samples
    for lon, lat, z in SUMMITS.values():
        known[rowcol(place, lon, lat)] = z
    void, filled = known.mask.ravel(), known.filled(0).astype(float).ravel()
    down, across = (sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)) for n in known.shape)
    bending = sparse.kronsum(across.T @ across, down.T @ down)
    energy = (bending @ bending + 0.02 * bending).tocsr()[void]
    filled[void] = spsolve(energy[:, void], -energy @ filled)
    heights = np.zeros((440, 725), np.float32)
    grids = {"src_transform": place, "src_crs": 4326, "dst_transform": KHUMBU, "dst_crs": UTM_45}
    warp.reproject(filled.reshape(known.shape), heights, resampling=warp.Resampling.cubic, **grids)
    return heights


def sertig(data: Path, work: Path) -> dict[str, Any]:
    dem = data / "davos" / "sertig_dem.tif"
    line = shapely.geometry.mapping(easiest_walk(dem, SERTIG_WALK))
    (track := work / "track.geojson").write_text(json.dumps(warp.transform_geom(21781, 4326, line)))
    peaks = [
        {"text": f"{name}\n{z} m", "at": [x, y], "marker": "triangle", "leader": leader}
        for name, (x, y, z, leader) in SERTIG_PEAKS.items()
    ]
    return {
        "datasets": {
            "dem": {"kind": "elevation", "path": str(dem)},
            "photo": {"kind": "imagery", "path": str(dem.with_name("sertig_ortho.tif"))},
            "track": {"kind": "features", "path": str(track)},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dem", "imagery": "photo", "contours": 50}
            | {"contour_color": "#2c1c0ca8", "contour_width": 0.5},
            "walk": {"kind": "vectors", "features": "track", "legend": "Ridge walk"}
            | {"color": "#d7261e", "width": 2.2, "casing": "white", "casing_width": 0.7},
        },
        "layout": {
            "title": "The Sertig valley",
            "subtitle": "Davos, Switzerland, from the north-west",
            "credit": "Heights and orthophoto: swisstopo. The walk is generated",
            "background": "white",
            "legend": True,
            "scale_bar": True,
            "north_arrow": True,
            "labels": [*peaks, {"text": "Sertig Dörfli", "at": SERTIG_WALK[3], "leader": 135}],
        },
    }


def easiest_walk(path: Path, stops: list[tuple[int, int]]) -> shapely.LineString:
    """The cheapest way over the grid through the stops. Steep steps cost most, so it zigzags."""
    with rasterio.open(path) as source:
        heights, place = source.read(1)[::2, ::2], source.transform * Affine.scale(2)
    cells, graph = np.arange(heights.size).reshape(heights.shape), sparse.csr_array((1, 1))
    graph.resize((heights.size, heights.size))
    for step in (0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1):
        start, end = cells[2:-2, 2:-2].ravel(), np.roll(cells, step, (0, 1))[2:-2, 2:-2].ravel()
        metres = place.a * np.hypot(*step)
        cost = metres * (1 + ((heights.flat[start] - heights.flat[end]) / metres / 0.24) ** 4)
        graph += sparse.csr_array((cost, (start, end)), graph.shape)
    way = [cells[rowcol(place, *stops[0])]]
    for stop in stops[1:]:
        goal = cells[rowcol(place, *stop)]
        onward = csgraph.dijkstra(graph, False, goal, return_predecessors=True)[1]
        while way[-1] != goal:
            way.append(onward[way[-1]])
    rows, columns = np.unravel_index(way, heights.shape)
    points = np.column_stack(place * (columns + 0.25, rows + 0.25))
    return shapely.LineString(ndimage.gaussian_filter1d(points, 0.8, axis=0, mode="nearest"))


def five_lakes(data: Path, _work: Path) -> dict[str, Any]:
    with rasterio.open(data / "tokyo-fuji" / "dtm_15m_west.tif") as source:
        window = from_bounds(*AROUND_FUJI, source.transform).round_offsets().round_lengths()
        dtm = farfield.from_array(
            source.read(1, window=window), source.window_transform(window), UTM_54
        )
    tints = ["#6f9a6a", "#8fae7c", "#b5c090", "#d8cc9e", "#cbac84", "#ab8c78", "#aa9d99", "#e9e6e4"]
    water = {"size": 12.5, "italic": True, "color": "#17466e", "marker": "none", "leader": 26}
    fuji = {"text": "Mount Fuji\n富士山 3776 m", "lonlat": [138.7275, 35.3608], "size": 18}
    lakes = [water | {"text": f"Lake {name}", "lonlat": at} for name, at in LAKES.items()]
    return {
        "datasets": {
            "dtm": dtm,
            "lakes": {"kind": "features", "path": str(data / "vectors" / "fuji_lakes.geojson")},
            "peaks": {"kind": "features", "path": str(data / "vectors" / "japan_peaks.csv")},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dtm", "tolerance": 1, "walls": False}
            | {"color_by": "height", "colormap": [*tints, "white"], "range": [0, 3800]}
            | {"legend": "Height"}
            | {"contours": 100, "contour_color": "#4a301848", "contour_width": 0.35},
            "lakes": {"kind": "vectors", "features": "lakes", "legend": False}
            | {"fill": "#5596c4", "color": "#2c6490", "width": 0.5},
            "peaks": {"kind": "vectors", "features": "peaks", "legend": False}
            | {"marker": "triangle", "color": "#30261f", "size": 6.5, "casing_width": 0.7}
            | {
                "filter": "not 名前 ~ '<'",
                "label": "{名前}\n{標高} m",
                "label_style": {"size": 12},
            },
        },
        "layout": {
            "title": "Mount Fuji and the Five Lakes",
            "subtitle": "富士山と富士五湖 · From the north, heights exaggerated 1.5 times",
            "credit": "Terrain and summits: Geospatial Information Authority of Japan. "
            "Lakes: MLIT Japan",
            "background": "#f7f4ee",
            "scale_bar": True,
            "north_arrow": True,
            "labels": [fuji | {"marker": "triangle", "leader": 18}, *lakes],
        },
    }


YAMANOTE = "JR-East.Yamanote", "Base.TabataShinagawa", "Base.MusashiKosugiIkebukuro"
RAILWAYS = {
    **{key: {"color": "#62b01e", "label": "Yamanote"} for key in YAMANOTE},
    "JR-East.ChuoRapid": {"color": "#f15a22", "label": "Chuo"},
    "TokyoMetro.Ginza": {"color": "#ffa400", "label": "Ginza"},
    "TokyoMetro.Marunouchi": {"color": "#e60012", "label": "Marunouchi"},
    "TokyoMetro.Tozai": {"color": "#00a7db", "label": "Tozai"},
    "TokyoMetro.Chiyoda": {"color": "#00906a", "label": "Chiyoda"},
    "TokyoMetro.Hanzomon": {"color": "#8667d6", "label": "Hanzomon"},
    "TokyoMetro.Yurakucho": {"color": "#a98442", "label": "Yurakucho"},
    "Toei.Mita": {"color": "#0057b8", "label": "Mita"},
    "Toei.Oedo": {"color": "#b6007a", "label": "Oedo"},
}
HUBS = (
    "railway = JR-East.Yamanote and name_en in (Tokyo, Shinjuku, Akihabara, Shimbashi, Yoyogi)"
    " or railway = TokyoMetro.Marunouchi and name_en in (Yotsuya, Ginza, Ochanomizu, Kasumigaseki)"
    " or railway = TokyoMetro.Hanzomon and name_en in (Kudanshita, Nagatacho, Aoyama-itchome)"
    " or railway = TokyoMetro.Yurakucho and name_en in (Iidabashi, Ichigaya)"
    " or id = Toei.Oedo.Roppongi"
)


def railways(data: Path, _work: Path) -> dict[str, Any]:
    """Lines and stations are 60 m up, so that only towers hide them. The wards whiten the roofs."""
    city, files = data / "tokyo-fuji", data / "vectors"
    lifted, above = (
        {"kind": "features", "z_offset": 60},
        {"kind": "vectors", "altitude": "relative"},
    )
    stations = above | {"features": "stations", "color": "white", "casing": "#22262b"}
    return {
        "datasets": {
            "dtm": {"kind": "elevation", "path": str(city / "dtm_15m_*.tif")},
            "footprints": {"kind": "buildings", "path": str(city / "buildings.gpkg")},
            "wards": {"kind": "features", "path": str(files / "tokyo_municipalities.geojson")},
            "rail": lifted | {"path": str(files / "tokyo_rail.geojson")},
            "stations": lifted | {"path": str(files / "tokyo_stations.geojson")},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dtm", "color_by": "height", "legend": False}
            | {"colormap": ["#cfd6d2", "#bfd0a8"], "range": [0, 35]},
            "city": {"kind": "mesh", "buildings": "footprints", "terrain": "ground"},
            "roofs": {"kind": "vectors", "features": "wards", "on": "city", "legend": False}
            | {"fill": "#f1eee8", "fill_opacity": 0.8, "width": 0},
            "rail": above
            | {"features": "rail", "color_by": "id", "colormap": RAILWAYS, "legend": "Lines"}
            | {"color": "#4d5661", "casing": "white", "casing_width": 0.6}
            | {"width_by": "id", "width": dict.fromkeys(RAILWAYS, 3.2) | {"others": 1.3}},
            "stations": stations | {"size": 3.6, "casing_width": 0.9, "legend": "Station"},
            "hubs": stations
            | {"size": 8, "casing_width": 1.6, "filter": HUBS, "legend": False}
            | {"label": "{name_en}\n{name}", "label_style": {"bold": True, "halo_width": 2.2}},
        },
        "layout": {
            "title": "The railways of central Tokyo",
            "subtitle": "From the south, with all lines drawn 60 m above the ground",
            "credit": "Project PLATEAU, GSI and MLIT Japan, Mini Tokyo 3D",
            "invented_detail": False,
            "legend": True,
            "scale_bar": True,
            "north_arrow": True,
        },
    }


def helsinki(data: Path, work: Path) -> dict[str, Any]:
    extract = data / "vectors" / "helsinki.osm.pbf"
    tables = tomllib.loads(
        farfield.init([extract], work / "helsinki.toml", overwrite=True).read_text()
    )
    for dataset in tables["datasets"].values():
        dataset["path"] = str(work / dataset["path"])
    return tables


def pagoda(data: Path, _work: Path) -> dict[str, Any]:
    survey = {"kind": "photogrammetry", "path": str(data / "dayanta" / "tileset.json")}
    return {
        "datasets": {"survey": survey},
        "representations": {"model": {"kind": "photomesh", "surface": "survey"}},
    }


@dataclass(frozen=True)
class Shot:
    declare: Declare
    camera: Camera
    sun: Sun
    options: dict[str, Any] = field(default_factory=dict)


PRINTED = {"quality": "print", "supersample": 1, "with_": (), "without": "atmosphere"}
SHOTS = {
    "helsinki": Shot(
        helsinki,
        Camera((386_010, 6_673_520, 330), (385_985, 6_672_640, 0), 19.5),
        Sun(azimuth=255, elevation=32),
    ),
    "pagoda": Shot(
        pagoda,
        Camera((312_085, 3_788_250, 625), (312_025, 3_788_400, 430), 33),
        Sun(azimuth=235, elevation=58),
    ),
    "fuji": Shot(
        tokyo,
        Camera((386_350, 3_952_035, 232), (293_500, 3_915_400, -100), 9.5),
        Sun(azimuth=132, elevation=13),
        {"curvature": True},
    ),
    "street": Shot(
        tokyo,
        Camera((*AVENUE * (14, -21.3), 9), (*AVENUE * (300, -4), 72), 54),
        Sun(azimuth=228, elevation=30),
    ),
    "forest": Shot(
        yamanaka,
        Camera((307_300, 3_923_200, 1_128), (294_200, 3_914_300, 450), 36),
        Sun(azimuth=145, elevation=17),
        {"sea_level": LAKE_LEVEL},
    ),
    "scan": Shot(
        delft,
        Camera((84_880, 447_425, 105), (84_938, 447_518, 0), 40),
        Sun(azimuth=290, elevation=38),
        {"sea_level": -0.6, "look": {"cloud.color": "height", "cloud.color_range": [0, 17]}},
    ),
    "sertig": Shot(
        sertig,
        Camera((764_000, 194_400, 12_600), (783_050, 179_150, 1_880), 15.2),
        Sun(azimuth=248, elevation=36),
        PRINTED,
    ),
    "five-lakes": Shot(
        five_lakes,
        Camera((302_500, 3_992_000, 25_500), (294_350, 3_924_900, 450), 21.8),
        Sun(azimuth=80, elevation=26),
        PRINTED | {"exaggeration": 1.5},
    ),
    "railways": Shot(
        railways,
        Camera((385_550, 3_936_200, 11_000), (385_550, 3_949_230, 0), 13.9),
        Sun(azimuth=235, elevation=32),
        PRINTED,
    ),
    "everest": Shot(
        everest,
        Camera((476_500, 3_060_000, 24_500), (488_500, 3_089_600, 5_250), 25.5),
        Sun(azimuth=262, elevation=30),
        PRINTED,
    ),
}


def lookouts(scene: farfield.Scene, path: Path) -> None:
    """From the highest point within a kilometre of each of five places."""
    near = np.mgrid[-1000:1001:50, -1000:1001:50].reshape(2, -1).T
    around = [near + place for place in LOOKOUTS]
    summits = [each[np.nanargmax(scene.height_at(*each.T, on="ground"))] for each in around]
    look = {
        "layout.title": "Five lookouts around Mt Fuji",
        "layout.subtitle": "How many of them see each place, from towers of 25 m",
    }
    box = 276_500, 3_912_000, 319_500, 3_939_000
    seen = farfield.viewshed(scene, summits, height=25, bounds=box, layers="ground", look=look)
    seen.save_picture(path, size=SIZE)


def crater(scene: farfield.Scene, path: Path) -> None:
    """The outline follows the highest ground in each direction from the middle."""
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 90, endpoint=False))
    spokes = complex(*CRATER) + turns[:, None] * np.arange(150, 520, 5)
    crests = scene.height_at(spokes.real, spokes.imag, on="ground").argmax(axis=1)
    rim = spokes[np.arange(len(turns)), ndimage.uniform_filter1d(crests, 5, mode="wrap")]
    outline = np.column_stack([rim.real, rim.imag])
    found = farfield.volume(scene, outline, layers="ground")
    look = {
        "ground.contours": 20,
        "layout.title": "The crater of Mt Fuji",
        "layout.subtitle": f"{found.below / 1e6:.0f} million cubic metres lie below its rim",
    }
    (x, y), raster = CRATER, farfield.volume(scene, outline, layers="ground", look=look).raster()
    raster.save_picture(path, Camera((x, y - 1000, 5300), (x, y + 40, 3700), ortho=880), SIZE)


def avenue_profile(scene: farfield.Scene, path: Path) -> None:
    line = [AVENUE * place for place in ((150, -150), (150, 13), (330, 13), (330, 260))]
    farfield.profile(scene, line).save(path, title="Across and along Gyoko-dori")


def round_block(scene: farfield.Scene, path: Path) -> None:
    x, y = AVENUE * (290, 40)
    options = PRINTED | {"clip": shapely.Point(x, y).buffer(330, 64), "error": 0.5, "memory": "2G"}
    options |= {"sun": Sun(azimuth=205, elevation=38), "look": {"layout.background": "white"}}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        renderer.render_to(path, Camera((x - 1050, y - 1250, 900), (x, y, 20), 18.5))


CRATER = 293_770, 3_915_650
LOOKOUTS = [
    *((281_000, 3_924_900), (286_300, 3_933_300), (293_800, 3_930_200)),
    *((301_300, 3_935_600), (306_800, 3_928_700)),
]


def kanda(data: Path, _work: Path) -> dict[str, Any]:
    import geopandas
    import rioxarray

    west, south, east, north = box = 388_300, 3_950_100, 389_300, 3_951_000
    houses = geopandas.read_file(data / "tokyo-fuji" / "buildings.gpkg", bbox=box)
    dem = rioxarray.open_rasterio(data / "tokyo-fuji" / "dtm_15m_east.tif")
    return {
        "datasets": {
            "dem": {
                "kind": "elevation",
                "path": dem.sel(x=slice(west, east), y=slice(north, south)),
            },
            "houses": {
                "kind": "buildings",
                "path": houses[houses.within(shapely.box(*box).buffer(-15))],
            },
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dem"},
            "city": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "houses"},
        },
    }


def found_by_a_circle(scene: farfield.Scene, path: Path) -> None:
    circle = shapely.Point(388_950, 3_950_550).buffer(110)
    camera = Camera((389_150, 3_950_130, 380), (388_940, 3_950_550, 0), 36)
    with farfield.Renderer(scene, SIZE, supersample=2, highlight=circle) as renderer:
        renderer.render(camera).save(path)


def sunlit_quarter(scene: farfield.Scene, path: Path) -> None:
    hours = farfield.sun_hours(scene, "2026-03-20", bounds=OTEMACHI, resolution=0.5)
    hours.save_picture(path, size=SIZE)


def open_sky(scene: farfield.Scene, path: Path) -> None:
    cells = {"bounds": OTEMACHI, "resolution": 0.5, "layers": "ground,city"}
    farfield.sky_view(scene, **cells).save_picture(path, size=SIZE)


def web_page(scene: farfield.Scene, path: Path) -> None:
    """The exported site in Chromium."""
    from tests.support.browser import open_tab

    views = {
        "The valley": ((773_500, 187_900, 7_000), (783_050, 179_350, 1_900), 26),
        "Jakobshorn": ((783_000, 185_000, 3_300), (784_600, 181_800, 2_300), 50),
    }
    listed = [{"name": name, "eye": e, "target": t, "fov": f} for name, (e, t, f) in views.items()]
    scene.path.with_suffix(".bookmarks.json").write_text(json.dumps({"bookmarks": listed}))
    farfield.export(scene, "web", site := path.with_suffix(""), offline=True)
    with farfield.serve(site) as server, open_tab((1280, 720)) as tab:
        tab.open(server.url)
        Image.fromarray(tab.picture()).save(path)


ANSWERS: dict[str, tuple[Declare, Callable[[farfield.Scene, Path], None]]] = {
    "viewshed": (tokyo, lookouts),
    "profile": (tokyo, avenue_profile),
    "volume": (tokyo, crater),
    "section": (tokyo, round_block),
    "sun-hours": (tokyo, sunlit_quarter),
    "sky-view": (tokyo, open_sky),
    "web": (sertig, web_page),
    "from-memory": (kanda, found_by_a_circle),
}
"""Pictures of analyses and exports: each has its scene, and what writes it as a PNG."""


def build(declare: Declare, data: Path, work: Path, jobs: int | None = None) -> farfield.Scene:
    work.mkdir(parents=True, exist_ok=True)
    declaration = farfield.Declaration(**declare(data.resolve(), work.resolve()))
    return farfield.build(declaration, output=work / f"{declare.__name__}.h5", jobs=jobs)


def draw(scene: farfield.Scene, shot: Shot) -> Image.Image:
    options = {"supersample": 2, "error": 0.5, "memory": "2G", "with_": "clouds"} | shot.options
    with farfield.Renderer(scene, SIZE, sun=shot.sun, **options) as renderer:
        return Image.fromarray(renderer.render(shot.camera).picture)


def small_jpeg(picture: Image.Image) -> bytes:
    """At the best quality that keeps a page quick to load."""
    for quality in range(92, 0, -3):
        picture.save(stored := io.BytesIO(), "JPEG", quality=quality, progressive=True)
        if stored.tell() <= MAX_BYTES:
            break
    return stored.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/gallery", description=__doc__)
    known = [*SHOTS, *ANSWERS]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    data = os.environ.get("FARFIELD_DATA") or ROOT.parent / "shared" / "data"
    parser.add_argument("--data", type=Path, default=data, help="sample data (or FARFIELD_DATA)")
    parser.add_argument("--work", type=Path, default=cache_folder() / "gallery", help="kept files")
    parser.add_argument("--jobs", type=int, help="workers for building")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs" / "images")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no picture {', '.join(unknown)}; there are {', '.join(known)}")
    if not (options.data / "tokyo-fuji").is_dir():
        parser.error(f"{options.data} is not the sample data; name its folder with --data")
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.names or known:
        declare = SHOTS[name].declare if name in SHOTS else ANSWERS[name][0]
        scene = build(declare, options.data, options.work, options.jobs)
        if name in SHOTS:
            picture = draw(scene, SHOTS[name])
        else:
            ANSWERS[name][1](scene, drawn := options.work / f"{name}.png")
            picture = Image.open(drawn).convert("RGB")
        path = options.output / f"{name}.jpg"
        path.write_bytes(small_jpeg(picture))
        print(path, flush=True)


if __name__ == "__main__":
    try:
        main()
    except farfield.FarfieldError as error:
        sys.exit(f"error: {error}")
