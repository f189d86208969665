"""Draws and times frames with whichever `farfield` is on its path. `versions.Version` runs it.

It uses only what release 1 has too. Calls and their results are pickles on the standard streams.
"""

import os
import pickle
import sys
import time
from pathlib import Path

import farfield
from farfield.vk.device import Device


class Stopwatch:
    renderer = None

    def open(self, catalog, **options):
        self.close()
        if "sun" in options:
            options["sun"] = farfield.Sun(**options["sun"])
        self.renderer = farfield.Renderer(farfield.open(catalog), **options)

    def close(self):
        if self.renderer:
            self.renderer.close()

    def frames(self, cameras):
        """Each one's statistics. `ms` runs from `render` to the colour array, less any loading."""
        found = []
        for camera in cameras:
            camera, began = farfield.Camera(*camera), time.perf_counter()
            frame = self.renderer.render(camera)
            _ = frame.color
            whole = 1000 * (time.perf_counter() - began)
            found.append(frame.stats | {"ms": whole - frame.stats["load_ms"]})
        return found

    def picture(self, camera, xyz=False):
        frame = self.renderer.render(farfield.Camera(*camera))
        return frame.color, frame.xyz if xyz else None, frame.stats

    def forget_shadows(self):
        """Any change of looks drops the cached pages, and leaves the data resident."""
        self.renderer.restyle({})

    def take_a_gpus_paths(self):
        open_device = Device._open_device

        def opened(device, physical):
            open_device(device, physical)
            device.software = False

        Device._open_device = opened

    def quad_ms(self):
        from tools.benchmarks.yardstick import textured_quad

        return 1000 * textured_quad()


def serve():
    if not Path(farfield.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"{farfield.__file__} was imported, which is the wrong version")
    stopwatch, results = Stopwatch(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a driver prints
    while sys.stdin.buffer.peek(1):
        name, arguments, keywords = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(stopwatch, name)(*arguments, **keywords), results)
        results.flush()
    stopwatch.close()


if __name__ == "__main__":
    serve()
