"""What the web export's tests add to the hill town. Each layer has a hue of its own."""

import json

from farfield import Camera
from tests.support.export_scene import SOUTH, WEST

MARKUP = '</title><img src=x onerror="alert(1)"> &amp; $title 富士'
VIEWS = {
    "From the south": Camera((WEST + 330, SOUTH - 260, 560), (WEST + 290, SOUTH + 170, 310), 50),
    MARKUP: Camera((WEST + 300, SOUTH + 300, 1100), (WEST + 300, SOUTH + 300, 300), 48, roll=90),
}
LOOKS = f"""
[datasets.roads]
kind = "features"
path = "roads.gpkg"
[datasets.pond]
kind = "features"
path = "pond.gpkg"
[datasets.masts]
kind = "features"
path = "masts.gpkg"
[datasets.wire]
kind = "features"
path = "wire.gpkg"
[datasets.depth]
kind = "raster"
path = "depth.tif"
[representations.roads]
kind = "vectors"
features = "roads"
color = "#ff00ff"
width = "9 m"
dash = ["60 m", "15 m"]
filter = "name != 'Secret Lane'"
[representations.pond]
kind = "vectors"
features = "pond"
fill = "#00ffff"
[representations.masts]
kind = "vectors"
features = "masts"
color = "#ffff00"
size = 24
label = "name"
label_style = {{ size = 7 }}
[representations.wire]
kind = "vectors"
features = "wire"
altitude = "absolute"
color = "#ff8000"
width = 4
[representations.depth]
kind = "overlay"
raster = "depth"
colormap = ["#00ff00", "#00e000"]
unit = "m"
legend = {json.dumps(MARKUP)}
[layout]
title = {json.dumps(MARKUP)}
subtitle = {json.dumps(MARKUP)}
credit = {json.dumps(MARKUP)}
background = "black"
base = "none"
"""
