"""Times forge3d's terrain renderer. It runs in forge3d's own environment, on a folder's files."""

import ctypes
import json
import sys
import time
from pathlib import Path

import forge3d
import numpy as np
from forge3d import terrain_params

REPEATS = 2
PLAIN_SKY = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 2 +X 2\n" + 4 * bytes([180, 190, 205, 128])


def parameters(job, domain, mode, shadows, eye, target):
    """forge3d's origin is the middle of the heights' box."""
    back, span = np.subtract(eye, target), job["span"]
    stops = [(domain[0], "#4f6b45"), (domain[1], "#d8d4cc")]
    colours = forge3d.Colormap1D.from_stops(stops=stops, domain=domain)
    config = terrain_params.make_terrain_params_config(
        size_px=tuple(job["size"]),
        render_scale=1.0,
        terrain_span=span,
        msaa_samples=1,
        z_scale=1.0,
        exposure=1.0,
        domain=domain,
        albedo_mode="colormap",
        colormap_strength=1.0,
        overlays=[forge3d.OverlayLayer.from_colormap1d(colours, domain=domain)],
        ibl_enabled=False,
        light_azimuth_deg=235 - 90,
        light_elevation_deg=34,
        camera_mode=mode,
        cam_target=np.subtract(target, (0, 0, np.mean(domain))).tolist(),
        cam_radius=float(np.linalg.norm(back)),
        cam_phi_deg=float(np.degrees(np.arctan2(back[1], back[0]))),
        cam_theta_deg=float(np.degrees(np.arctan2(np.hypot(*back[:2]), back[2]))),
        fov_y_deg=60.0,
        clip=(10.0, 1.5 * span),
        terrain_data_revision=1,  # or it would look at all heights again for each frame
    )
    config.pom.enabled, config.sampling.anisotropy = False, 1
    config.shadows.enabled, config.shadows.technique = shadows, "PCF" if shadows else "NONE"
    config.shadows.resolution = 2048 if shadows else 512
    found = forge3d.TerrainRenderParams(config)
    aim = [0.5 + target[0] / span, 0.5 - target[1] / span, target[2], 0.0]
    if not np.allclose(found.project_terrain_points([aim])[0][:2], np.divide(job["size"], 2), 0, 2):
        sys.exit("forge3d does not look at the camera's target")
    return found


def main(folder):
    job = json.loads((folder / "job.json").read_text("utf-8"))
    ctypes.CDLL(job["loader"])  # wgpu then finds this one under the loader's usual name
    heights = np.load(folder / "heights.npy")
    domain = float(heights.min()), float(heights.max())
    (folder / "sky.hdr").write_bytes(PLAIN_SKY)
    renderer = forge3d.TerrainRenderer(forge3d.Session(window=False))
    materials = forge3d.MaterialSet.terrain_default()
    sky = forge3d.IBL.from_hdr(str(folder / "sky.hdr"), quality="low")
    seconds = []
    for number, case in enumerate(job["cases"]):
        taken = []
        for step in range(REPEATS + 1):
            eye = np.add(case["eye"], (0.01 * step, 0, 0))
            seen = parameters(job, domain, job["mode"], case["shadows"], eye, case["target"])
            began = time.perf_counter()
            picture = renderer.render_terrain_pbr_pom(materials, sky, seen, heights).to_numpy()
            taken.append(time.perf_counter() - began)
        seconds.append(min(taken[1:]))
        forge3d.numpy_to_png(str(folder / f"forge3d-{number}.png"), picture)
    found = {"seconds": seconds, "version": forge3d.__version__}
    found["device"] = forge3d.device_probe()["name"]
    (folder / "results.json").write_text(json.dumps(found), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
