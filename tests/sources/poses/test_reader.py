"""Files of poses, written here from each format's own description, and real ones with photos."""

import json
import struct
from itertools import combinations

import cv2
import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

import farfield
from farfield import FarfieldError
from tests.support import commands
from tests.support.cities import CRS, X, Y

EYE, ANGLES, SIZE = np.array([X + 60.25, Y - 10.5, 190.0]), (28.0, 11.0, -35.0), (160, 120)
POINTS = np.random.default_rng(0).uniform((X + 20, Y + 20, 100), (X + 60, Y + 60, 130), (30, 3))
K = np.array([[130.0, 0, 77.5], [0, 140.0, 63.5], [0, 0, 1]])
TERMS = [-0.1, 0.02, 0.001, -0.002]
TO_DEGREES = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)


def from_opk(omega, phi, kappa):
    """Wolf and Dewitt's matrix, for OpenCV's axes."""
    (so, sp, sk), (co, cp, ck) = (f(np.radians([omega, phi, kappa])) for f in (np.sin, np.cos))
    rows = [
        [cp * ck, so * sp * ck + co * sk, -co * sp * ck + so * sk],
        [-cp * sk, -so * sp * sk + co * ck, co * sp * sk + so * ck],
        [sp, -so * cp, co * cp],
    ]
    return np.array(rows) * [[1], [-1], [-1]]


R = from_opk(*ANGLES)
QUATERNION = np.roll(Rotation.from_matrix(R).as_quat(), 1)


def pixels(matrix, rotation, shift, terms):
    local = (POINTS @ rotation.T + shift)[:, None]
    return cv2.projectPoints(local, np.zeros(3), np.zeros(3), matrix, np.array(terms))[0][:, 0]


def assert_posed(camera, *, lens=True, within=1e-3):
    matrix, rotation, shift, terms = camera.to_opencv(SIZE)
    found = pixels(*((matrix, rotation, shift, terms) if lens else (K, rotation, shift, TERMS)))
    assert np.abs(found - pixels(K, R, -R @ EYE, TERMS)).max() < within


def read(folder, scene, text, name="poses.csv", encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return farfield.read_cameras(folder / name, scene, **options)


def write_colmap(folder, suffix, names=("a b.jpg", "sub/1.jpg"), model=("OPENCV", 4)):
    folder.mkdir(parents=True, exist_ok=True)
    lens, pose = [130, 140, 78, 64, *TERMS], [*QUATERNION.tolist(), *(-R @ EYE).tolist()]
    if suffix == "txt":
        words = " ".join(map(str, [7, model[0], *SIZE, *lens]))
        (folder / "cameras.txt").write_text(f"# Camera list\n{words}\n")
        points = "", "1.5 2.5 -1 3 4 17 5 6 -1 7 8 9"
        images = (
            f"{n} {' '.join(map(str, pose))} 7 {name}\r\n{points[n % 2]}\r\n"
            for n, name in enumerate(names)
        )
        (folder / "images.txt").write_text("# Image list\n" + "".join(images), "utf-8")
        return
    (folder / "cameras.bin").write_bytes(struct.pack("<QiiQQ8d", 1, 7, model[1], *SIZE, *lens))
    images = (
        struct.pack("<i7di", n, *pose, 7) + name.encode() + struct.pack("<xQ", n) + bytes(24 * n)
        for n, name in enumerate(names, 1)
    )
    (folder / "images.bin").write_bytes(struct.pack("<Q", len(names)) + b"".join(images))


@pytest.mark.parametrize("suffix", ["txt", "bin"])
def test_colmap_by_any_of_its_names(blocks, tmp_path, suffix):
    write_colmap(model := tmp_path / "sparse" / "0", suffix)
    for path in tmp_path, model, model / f"images.{suffix}", model / f"cameras.{suffix}":
        cameras = farfield.read_cameras(path, blocks)
        assert list(cameras) == ["a b.jpg", "sub/1.jpg"]
        assert cameras["a b.jpg"].size == SIZE
        assert_posed(cameras["sub/1.jpg"])


ROW = f"{EYE[0]},{EYE[1]},{EYE[2]},28,11,-35"
TABLES = {
    "plain": f"filename,x,y,z,omega,phi,kappa\nä 1.jpg,{ROW}\n",
    "no header": f"ä 1.jpg,{ROW}",
    "Excel": "\ufeffPhoto;Easting [m];Northing [m];Height [m];Omega (°);Phi (°);Kappa (°)\r\n"
    + f"ä 1.jpg;{ROW.replace(',', ';').replace('.', ',')}\r\n;;;;;;\r\n",
    "Metashape": "# Cameras (1)\n# PhotoID, X, Y, Z, Omega, Phi, Kappa, r11, r12\n"
    + "\t".join(["ä 1.jpg", *ROW.split(","), "1", "0"]),
    "Pix4D": f'imageName X Y Z Omega Phi Kappa\n"ä 1.jpg"   {ROW.replace(",", "  ")}\n\n',
    "quoted": f"'name' 'x' 'y' 'z' 'omega' 'phi' 'kappa'\n'ä 1.jpg' {ROW.replace(',', ' ')}",
    "gon": "Flight 3\nkappa_gon,phi[gon],omega (rad),z,y,x,image\n"
    + f"{-35 / 0.9},{11 / 0.9},{np.radians(28)},{EYE[2]},{EYE[1]},{EYE[0]},ä 1.jpg",
}


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_as_people_save_it(blocks, tmp_path, form, encoding):
    text = TABLES[form].removeprefix("\ufeff" * (encoding == "utf-16"))
    ((name, camera),) = read(tmp_path, blocks, text, encoding=encoding, fov=40).items()
    assert (name, camera.fov, camera.size) == ("ä 1.jpg", 40, None)
    assert_posed(camera, lens=False)


BROWN = {"projection_type": "brown", "width": 160, "height": 120, "focal_x": 130 / 160}
BROWN |= {"focal_y": 140 / 160, "c_x": -2 / 160, "c_y": 4 / 160}
BROWN |= dict(zip(("k1", "k2", "p1", "p2"), TERMS, strict=True))
INTRINSICS = {
    "cameras.json": json.dumps({"v2 one": BROWN, "other": BROWN | {"k1": 0}}),
    "opencv.yml": "%YAML:1.0\n---\nimage_width: 160\nimage_height: 120\n"
    f"camera_matrix: !!opencv-matrix\n  rows: 3\n  data: {K.ravel().tolist()}\n"
    f"distortion_coefficients: !!opencv-matrix\n  data: {TERMS}\n",
    "orthority.yaml": "One:\n  type: brown\n  im_size: [160, 120]\n  focal_len: [13, 14]\n"
    "  sensor_size: [16, 12]\n  cx: -0.0125\n  cy: 0.025\n"
    "  k1: -0.1\n  k2: 0.02\n  p1: 1e-3\n  p2: -0.002\n",
}


@pytest.mark.parametrize("name", INTRINSICS)
def test_a_table_takes_its_lenses_from_another_file(blocks, tmp_path, name):
    (tmp_path / name).write_text(INTRINSICS[name])
    text = f"name,x,y,z,omega,phi,kappa,camera\na,{ROW},one"
    assert_posed(read(tmp_path, blocks, text, intrinsics=tmp_path / name)["a"])


def in_frame_of(crs):
    """The pose in another CRS, by fitting a rotation to points around the eye."""
    around = EYE + np.vstack([np.zeros(3), 30 * np.eye(3), -30 * np.eye(3)])
    there = np.column_stack(crs(*around.T))
    return there[0], R @ Rotation.align_vectors(around - EYE, there - there[0])[0].as_matrix()


def topocentric(longitude, latitude):
    steps = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 "
        f"+step +proj=topocentric +ellps=WGS84 +lon_0={longitude} +lat_0={latitude}"
    )
    return lambda x, y, z: steps.transform(*TO_DEGREES.transform(x, y), z)


@pytest.mark.parametrize("program", ["OpenSfM", "OpenDroneMap"])
def test_a_reconstruction_counts_from_its_reference(blocks, tmp_path, program):
    if program == "OpenSfM":
        longitude, latitude = TO_DEGREES.transform(X - 300.4, Y + 200.3)
        eye, rotation = in_frame_of(topocentric(longitude, latitude))
    else:
        utm = f"EPSG:{32601 + int((TO_DEGREES.transform(X, Y)[0] + 180) // 6)}"
        eye, rotation = in_frame_of(pyproj.Transformer.from_crs(CRS, utm, always_xy=True).transform)
        corner = np.append(eye[:2].round() - 300, 0)
        to_degrees = pyproj.Transformer.from_crs(utm, "EPSG:4326", always_xy=True)
        (longitude, latitude), eye = to_degrees.transform(*corner[:2]), eye - corner
    shot = {"rotation": cv2.Rodrigues(rotation)[0].ravel().tolist(), "camera": "v2 one"}
    part = {
        "cameras": {"v2 one": BROWN},
        "shots": {"a.jpg": shot | {"translation": (-rotation @ eye).tolist()}},
        "reference_lla": {"longitude": longitude, "latitude": latitude, "altitude": 0},
    }
    assert_posed(read(tmp_path, blocks, json.dumps([part]), "r.json")["a.jpg"], within=0.01)
    if program == "OpenDroneMap":
        shot |= {"filename": "a.jpg", "translation": (eye + corner).tolist()}
        shots = {
            "features": [{"properties": shot, "geometry": {"coordinates": [longitude, latitude]}}]
        }
        (tmp_path / "odm_report").mkdir()
        (tmp_path / "odm_report" / "shots.geojson").write_text(json.dumps(shots))
        (tmp_path / "cameras.json").write_text(INTRINSICS["cameras.json"])
        assert_posed(farfield.read_cameras(tmp_path, blocks)["a.jpg"], within=0.01)


def test_shots_as_they_are_downloaded(blocks, tmp_path, caplog):
    longitude, latitude = TO_DEGREES.transform(X, Y)
    utm = f"EPSG:{32601 + int((longitude + 180) // 6)}"
    eye, rotation = in_frame_of(pyproj.Transformer.from_crs(CRS, utm, always_xy=True).transform)
    shot = {"filename": "a.jpg", "focal": 0.8, "width": 160, "height": 120}
    shot |= {"translation": eye.tolist(), "rotation": cv2.Rodrigues(rotation)[0].ravel().tolist()}
    feature = {"properties": shot, "geometry": {"coordinates": [longitude, latitude]}}
    text = json.dumps({"features": [feature]})
    alone = read(tmp_path, blocks, text, "quarry-shots.geojson")["a.jpg"]
    assert alone.to_opencv()[0].tolist() == [[128, 0, 79.5], [0, 128, 59.5], [0, 0, 1]]
    assert "distortion is left out" in caplog.text
    (tmp_path / "cameras.json").write_text(json.dumps({"one": BROWN}))
    assert_posed(read(tmp_path, blocks, text, "quarry-shots.geojson")["a.jpg"], within=0.01)


@pytest.mark.parametrize("system", ["local", "projected", "geographic", "unstated"])
def test_metashapes_reference_gives_its_estimates_and_its_crs(blocks, tmp_path, caplog, system):
    longitude, _ = TO_DEGREES.transform(X, Y)
    other = pyproj.CRS(f"+proj=tmerc +lon_0={longitude} +datum=WGS84")
    there = pyproj.Transformer.from_crs(CRS, other, always_xy=True).transform
    degrees = "X/Longitude,Y/Latitude", TO_DEGREES.transform(*EYE[:2])
    wkt, titles, (x, y) = {
        "local": ('LOCAL_CS["Local Coordinates (m)",UNIT["metre",1]]', "X,Y", EYE[:2]),
        "projected": (other.to_wkt("WKT1_GDAL"), "X/Easting,Y/Northing", there(*EYE[:2])),
        "geographic": (pyproj.CRS(4326).to_wkt("WKT1_GDAL"), *degrees),
        "unstated": ("", *degrees),
    }[system]
    text = f"# CoordinateSystem: {wkt}\r\n" * bool(wkt)
    text += f"#Label,{titles},Z/Altitude,Omega,Phi,Kappa,Error_(m),X_error,"
    text += "X_est,Y_est,Z_est,Omega_est,Phi_est,Kappa_est\r\n"
    text += f"a.jpg,1,2,3,,,,0.1,0.1,{x},{y},190,0,30,0\r\nb.jpg,1,2,3,,,,,,,,,,,\r\n"
    ((name, camera),) = read(tmp_path, blocks, text, "reference.txt").items()
    assert (name, "not aligned are left out: 1" in caplog.text) == ("a.jpg", True)
    np.testing.assert_allclose(camera.eye, EYE, rtol=0, atol=1e-3)
    assert camera.to_opencv(SIZE)[1][2, 2] == pytest.approx(-np.cos(np.radians(30)))


def test_degrees_have_the_datum_that_is_named(blocks, tmp_path):
    datum = "+proj=longlat +ellps=bessel +towgs84=-146,507,680"
    longitude, latitude = pyproj.Transformer.from_crs(CRS, datum, always_xy=True).transform(X, Y)
    text = f"name,lon,lat,alt,omega,phi,kappa\na,{longitude},{latitude},150,0,0,0"
    assert read(tmp_path, blocks, text, crs=datum)["a"].eye == pytest.approx((X, Y, 150), abs=0.1)


def test_heights_in_another_datum_are_warned_of(tmp_path, caplog):
    ground = farfield.from_array(np.zeros((8, 8)), (9, 0, 85e3, 0, -9, 447e3), "EPSG:7415")
    layers = {"ground": {"kind": "terrain", "elevation": "dem"}}
    declaration = farfield.Declaration(datasets={"dem": ground}, representations=layers)
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    text = "name,lon,lat,alt,omega,phi,kappa\na,4.37,52,90,0,0,0"
    for crs in None, "EPSG:4326", "EPSG:4326+5709":
        read(tmp_path, scene, text, crs=crs)
    assert "not converted" not in caplog.text
    read(tmp_path, scene, text, crs="EPSG:4979")
    assert "from ellipsoid and the scene's from EPSG:5709" in caplog.text


def test_poses_in_another_crs_are_turned_with_it(blocks, tmp_path):
    longitude, latitude = TO_DEGREES.transform(X, Y)
    other = f"+proj=tmerc +lon_0={longitude + 4} +datum=WGS84"
    eye, rotation = in_frame_of(pyproj.Transformer.from_crs(CRS, other, always_xy=True).transform)
    angles = Rotation.from_matrix(rotation.T * [1, -1, -1]).as_euler("XYZ", degrees=True)
    text = ",".join(map(str, ["a", *eye, *angles]))
    assert_posed(read(tmp_path, blocks, text, crs=other)["a"], lens=False, within=0.01)
    (tmp_path / "poses.prj").write_text(pyproj.CRS(other).to_wkt("WKT1_ESRI"))
    assert_posed(read(tmp_path, blocks, text)["a"], lens=False, within=0.01)
    level = farfield.camera_at(blocks, longitude, latitude, 150, heading=70, pitch=-25, roll=0)
    for header, pitch in ("roll,pitch,yaw", 65), ("GimbalRoll,GimbalPitch,GimbalYaw", -25):
        text = f"name,lat,lon,alt,{header}\na,{latitude},{longitude},150,0,{pitch},70"
        found = read(tmp_path, blocks, text, "drone.csv")["a"]
        np.testing.assert_allclose(found.eye, level.eye, rtol=0, atol=1e-6)
        np.testing.assert_allclose(found.to_opencv(SIZE)[1], level.to_opencv(SIZE)[1], atol=3e-3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.csv", "", "holds no pose"),
        ("p.csv", "name,x,y,z,omega,phi\na,1,2,3,4,5", "no column is named kappa"),
        ("p.csv", f"name,x,y,z,omega,phi,kappa\na,{ROW}\nb,1,2,nan,4,5,6", "line 3: z is 'nan'"),
        ("p.csv", f"a,{ROW}\na,{ROW}", "lists a twice"),
        ("p.csv", "Dear reader,\n", "line 1: x is '', no number; with no header"),
        ("p.csv", "name,lon,lat,z,omega,phi,kappa\na,10,95,3,0,0,0", "outside its CRS"),
        ("r.json", '[{"cameras": {', "not a file of poses"),
        ("r.json", '[{"cameras": {}}]', "'shots' is missing"),
        ("r.json", "[3]", "not a file of poses"),
        ("images.txt", "1 1 0 0 0 0 0 0 9 a.jpg", "a.jpg has the camera 9"),
        ("images.txt", "1 2 0 0 0 0 0 0 7 a.jpg", "no rotation's quaternion"),
        ("images.txt", "1 1 0 0 0 0 a.jpg", "line 1 of images.txt is not IMAGE_ID"),
        ("cameras.txt", "7 FOV 10 10 1 1 1 1 1", "FOV is none of OpenCV's"),
        ("cameras.txt", "7 PINHOLE 10 10 1 1", "has 4 parameters, not 2"),
        ("images.bin", "\x05\0\0\0\0\0\0\0abc", "images.bin is cut short"),
    ],
)
def test_a_broken_file_is_named_with_its_fault(blocks, tmp_path, name, text, message):
    for suffix in "txt", "bin":
        write_colmap(tmp_path, suffix)
    with pytest.raises(FarfieldError, match=message) as raised:
        read(tmp_path, blocks, text, name)
    assert str(tmp_path / name) in str(raised.value)


def test_the_command_draws_each_pose_into_the_folder(blocks, tmp_path):
    write_colmap(tmp_path / "model", "bin", ("a.jpg", "A.tif", "sub/b.JPG", "../c.1"))
    out, xyz = tmp_path / "out", tmp_path / "xyz"
    flags = "--cameras", tmp_path / "model", "-o", out, "--xyz", xyz, "--arrays", out
    done = commands.farfield("render", blocks.path, *flags)
    assert done.status == 0, done.err
    written = {each.relative_to(out).as_posix() for each in out.rglob("*.png")}
    assert written == {"A.png", "a.jpg.png", "sub/b.png", "c.1.png"}
    points, depth = np.load(xyz / "sub" / "b.npy"), np.load(out / "sub" / "b.npz")["depth"]
    drawn = np.isfinite(depth)
    local = (points[drawn] - EYE) @ R.T
    found = cv2.projectPoints(local, np.zeros(3), np.zeros(3), K, np.array(TERMS))[0][:, 0]
    assert drawn.mean() > 0.5 and np.abs(found - np.argwhere(drawn)[:, ::-1]).max() < 0.01
    assert commands.farfield("render", blocks.path, *flags[:4], "--size", "80x60").status == 0
    assert Image.open(out / "A.png").size == (80, 60)
    missing = commands.farfield("render", blocks.path, "--cameras", tmp_path / "none.csv")
    assert missing.status == 1 and "none.csv" in missing.err


PHOTO_SETS = {
    "ngi": ("dem.tif", "*_RGB.tif", "ngi_int_param.yaml", {"ngi_xyz_opk.csv": 0.5}),
    "odm": (
        *("odm_dem/dsm.tif", "images/*.tif", "opensfm/reconstruction.json"),
        # The last has the drone's own sensors, before any adjustment.
        {".": 1.0, "odm_xyz_opk.csv": 1.0, "odm_lla_rpy.csv": 25},
    ),
}


def misfits(frames, photos):
    """Carries each photograph into another's frame, over the frame's points. Then patches should
    match where they are: this gives the pixels that they are off by, by phase correlation.
    """
    side, window = 48, cv2.createHanningWindow((48, 48), cv2.CV_64F)
    for one, other in combinations(frames, 2):
        places, visible = frames[other].project(frames[one].xyz)
        carried = ndimage.map_coordinates(photos[other], np.nan_to_num(places).T[::-1], order=1).T
        for top, left in np.ndindex(*np.floor_divide(visible.shape, side)):
            patch = np.s_[top * side : (top + 1) * side, left * side : (left + 1) * side]
            if visible[patch].mean() > 0.9:
                pair = photos[one][patch].copy(), carried[patch].copy()
                yield np.hypot(*cv2.phaseCorrelate(*pair, window)[0])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("name", PHOTO_SETS)
def test_frames_line_up_with_real_photographs(data, tmp_path, name):
    folder, (heights, pattern, intrinsics, files) = data / "posed-photos" / name, PHOTO_SETS[name]
    declaration = farfield.Declaration(
        datasets={"dem": {"kind": "elevation", "path": folder / heights}},
        representations={"ground": {"kind": "terrain", "elevation": "dem"}},
    )
    scene, photos = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1), {}
    for path in sorted(folder.glob(pattern)):
        with rasterio.open(path) as photo:
            photos[path.stem] = photo.read().mean(axis=0)
    shape = photos[path.stem].shape
    half = shape[1] // 2, shape[0] // 2
    photos = {k: cv2.resize(v, half, interpolation=cv2.INTER_AREA) for k, v in photos.items()}
    with farfield.Renderer(scene, without="shadows", error=0.5) as renderer:
        for file, most in files.items():
            cameras = farfield.read_cameras(folder / file, scene, intrinsics=folder / intrinsics)
            stems = [each.removesuffix(".tif") for each in cameras]
            assert {each.size for each in cameras.values()} == {shape[::-1]}
            halved = (each.resized(half) for each in cameras.values())
            frames = dict(zip(stems, renderer.render_many(halved), strict=True))
            off = 2 * np.array(list(misfits(frames, photos)))
            assert len(off) > 20 and np.median(off) < most
