import fcntl
import gzip
import os
import pickle
import sys

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import scipy.io
import segyio
import xarray
from PIL import Image
from samples import HOLED, SPEED, WALL, X, Y, north_first, save_netcdf, save_picture, save_raster, whole

from hjpetsc import InputError, SolveWarning, load, open_array
from hjpetsc.readers import formats, limits
from hjpetsc.readers.arrays import open_for

CUBE = np.random.default_rng(0).integers(1, 100, (3, 4, 5)).astype("f4")


def check(array, expected, *coordinates):
    """The values and gaps of the whole and of a window, after the array is turned upright."""
    array = array.upright()
    for window in (tuple(slice(0, n) for n in expected.shape), tuple(slice(1, n - 1) for n in expected.shape)):
        np.testing.assert_allclose(array.read(window), expected[window], rtol=1e-12)
        np.testing.assert_array_equal(array.read_mask(window), np.isnan(expected[window]))
    assert array.shape == expected.shape and array.is_placed == bool(coordinates)
    for axis, nodes in zip(array.axes, coordinates, strict=False):
        np.testing.assert_allclose(axis.nodes, nodes, rtol=1e-12)


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF4", "h5py"])
def kind(request, monkeypatch):
    if request.param == "h5py":
        monkeypatch.setattr(formats, "_is_installed", lambda package: package == "h5py")
    return request.param.replace("h5py", "NETCDF4")


def packed(values):
    return np.nan_to_num((values - 2000) * 2, nan=-32767).astype("i2")


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (HOLED, {}),
        (np.nan_to_num(HOLED, nan=1e20).astype("f4"), {"_FillValue": 1e20}),
        (np.nan_to_num(HOLED, nan=1e20).astype("f4"), {"missing_value": 1e20}),
        (np.nan_to_num(HOLED, nan=netCDF4.default_fillvals["f8"]), {}),
        (np.nan_to_num(HOLED, nan=99999), {"valid_range": [0.0, 9000.0]}),
        (packed(HOLED), {"scale_factor": 0.5, "add_offset": 2000.0, "valid_min": 1000.0}),
        (
            np.nan_to_num(HOLED * 20, nan=65535).astype("u2").view("i2"),
            {"scale_factor": 0.05, "_Unsigned": "true", "_FillValue": -1},
        ),
    ],
    ids=range(7),
)
def test_netcdf_marks_missing_values_and_packs_others(tmp_path, kind, stored, attributes):
    check(open_array(save_netcdf(tmp_path / "a.nc", {"vp": stored}, kind=kind, **attributes)), HOLED, X, Y)


@pytest.mark.parametrize(
    "dimensions",
    [
        {"y": Y[::-1], "x": X},
        {"Northing": Y[::-1].astype("f4"), "Easting": X.astype("i4")},
        {"depth": Y[::-1], "distance": X},
        {"j": (Y[::-1], {"axis": "Y"}), "i": (X, {"standard_name": "projection_x_coordinate"})},
    ],
    ids=range(4),
)
def test_names_and_attributes_tell_the_axes(tmp_path, kind, dimensions):
    array = open_array(save_netcdf(tmp_path / "a.nc", {"vp": north_first(SPEED)}, dimensions, kind))
    np.testing.assert_array_equal(whole(array), north_first(SPEED))
    check(array, SPEED, X, Y)


def test_groups_bounds_and_bare_dimensions(tmp_path):
    path = save_netcdf(tmp_path / "a.nc", {})
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("ends", 2)
        file.createVariable("edges", "f8", ("x", "ends"))
        file["x"].bounds = "edges"
        file.createVariable("crs", "i4")
        file.createVariable("model/vp", "f8", ("x", "y"), zlib=True)[:] = SPEED
    for name in ("a.nc", "a.h5"):
        path = path.rename(tmp_path / name)
        check(open_array(path), SPEED, X, Y)
        check(open_array(path, dataset="/model/vp"), SPEED, X, Y)


def test_a_mask_of_bytes_keeps_its_255(tmp_path, kind):
    values = (WALL * -127).astype("i1") if "3" in kind else (WALL * 255).astype("u1")
    check(open_array(save_netcdf(tmp_path / "a.nc", {"mask": values}, kind=kind)), values * 1.0, X, Y)


def test_a_netcdf_3_file_that_lacks_its_last_value_is_refused(tmp_path):
    path = save_netcdf(tmp_path / "a.nc", {"vp": SPEED}, kind="NETCDF3_CLASSIC", units="m/s", scale_factor=1.0)
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(InputError, match="truncated"):
        open_array(path)


def test_the_role_picks_the_variable_and_else_u_is_taken_with_a_warning(tmp_path):
    currents = save_netcdf(tmp_path / "uv.nc", {"u": SPEED, "v": -SPEED})
    named = save_netcdf(tmp_path / "speed.nc", {"u": -SPEED, "speed": SPEED})
    check(open_for(currents, "guess"), SPEED, X, Y)
    check(open_for(named, "speed"), SPEED, X, Y)
    check(open_for(open_array(currents, dataset="u"), "speed"), SPEED, X, Y)
    assert not open_for(currents, "guess").warnings and not open_for(named, "speed").warnings
    for source, role in ((currents, "speed"), (open_array(currents), "speed"), (currents, "obstacle")):
        check(array := open_for(source, role), SPEED, X, Y)
        assert f"(u, v), and u was taken for the {role}: give dataset (-hj_{role}_dataset" in array.warnings[0]
    assert "a keyword of open_array" in open_for(currents, "current_1").warnings[0]


def test_xarray_objects(tmp_path):
    data = xarray.DataArray(north_first(HOLED), {"y": Y[::-1], "x": X}, ("y", "x"))
    check(open_array(data), HOLED, X, Y)
    check(open_array(xarray.Dataset({"a": data, "b": 2 * data}), dataset="b"), 2 * HOLED, X, Y)
    path = save_netcdf(tmp_path / "a.nc", {"vp": packed(HOLED)}, scale_factor=0.5, add_offset=2e3, _FillValue=-32767)
    for decoded in (True, False):
        with xarray.open_dataset(path, mask_and_scale=decoded) as lazy:
            check(open_array(lazy), HOLED, X, Y)
            assert not lazy["vp"].variable._in_memory


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.nan_to_num(HOLED, nan=99999), {"valid_range": [0.0, SPEED.max()]}),
        (np.nan_to_num(HOLED, nan=-5).astype("f4"), {"valid_min": np.float32(0)}),
        (packed(HOLED), {"scale_factor": 0.5, "add_offset": 2000.0, "valid_min": 1000.0}),
        (packed(HOLED), {"scale_factor": 0.5, "add_offset": 2000.0, "valid_min": packed(SPEED).min()}),
        (-packed(HOLED), {"scale_factor": -0.5, "add_offset": 2000.0, "valid_max": -packed(SPEED).min()}),
        (np.nan_to_num(HOLED / 10, nan=1e3), {"scale_factor": 10.0, "valid_max": SPEED.max() / 10}),
        (
            np.nan_to_num(HOLED * 20, nan=65535).astype("u2").view("i2"),
            {"scale_factor": 0.05, "_Unsigned": "true", "valid_range": np.array([0, -2], "i2")},
        ),
    ],
    ids=range(7),
)
def test_a_valid_range_holds_however_the_values_arrive(tmp_path, stored, attributes):
    path = save_netcdf(tmp_path / "a.nc", {"vp": stored}, **attributes)
    check(open_array(path), HOLED, X, Y)
    check(open_array(xarray.load_dataset(path)["vp"]), HOLED, X, Y)
    for decoded in (True, False):
        with xarray.open_dataset(path, mask_and_scale=decoded) as lazy:
            check(open_array(lazy), HOLED, X, Y)
    with netCDF4.Dataset(path) as file:
        check(open_array(file["vp"]), HOLED)
    with h5py.File(path) as file:
        check(open_array(file["vp"]), HOLED, X, Y)


def test_a_valid_range_that_may_be_older_than_the_values_gets_a_warning(tmp_path):
    made = xarray.DataArray(np.nan_to_num(HOLED, nan=9999), {"x": X, "y": Y}, attrs={"valid_max": 5000})
    made.x.attrs["valid_max"] = 0
    with pytest.warns(SolveWarning, match="4 of the 63 values .* valid_max, and are missing"):
        check(open_array(made), HOLED, X, Y)
    scaled = xarray.load_dataset(save_netcdf(tmp_path / "a.nc", {"vp": SPEED}, valid_max=5000.0))["vp"]
    scaled *= 10
    with pytest.warns(SolveWarning, match="63 of the 63 values .* were kept"):
        check(open_array(scaled), 10 * SPEED, X, Y)


def test_vectors_beside_an_array_are_its_coordinates_if_their_lengths_tell(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=Y, vp=SPEED.T)
    scipy.io.savemat(tmp_path / "a.mat", {"x": X, "y": Y, "vp": SPEED.T, "dx": 10.0, "title": "a model"})
    np.savez(tmp_path / "square.npz", x=X, y=Y[:7], vp=SPEED[:, :7])
    check(open_array(tmp_path / "a.npz"), SPEED, X, Y)
    check(open_array(tmp_path / "a.mat"), SPEED, X, Y)
    check(open_array(tmp_path / "square.npz"), SPEED[:, :7])


def test_matlab_s_indices_are_kept(tmp_path):
    scipy.io.savemat(tmp_path / "5.mat", {"v": CUBE, "c": CUBE * 1j, "s": {"v": CUBE}}, do_compression=True)
    scipy.io.savemat(tmp_path / "4.mat", {"v": SPEED}, format="4")
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file["v"], file["title"] = CUBE.T, np.ones((5, 1), "u2")
        file["v"].attrs["MATLAB_class"], file["title"].attrs["MATLAB_class"] = np.bytes_("single"), np.bytes_("char")
    with open(tmp_path / "7.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    check(open_array(tmp_path / "4.mat"), SPEED)
    check(open_array(tmp_path / "5.mat", dataset="v"), CUBE)
    check(open_array(tmp_path / "7.mat"), CUBE)
    for dataset, cause in ((None, r"\(v, c\)"), ("c", "complex"), ("s", "class struct")):
        with pytest.raises(InputError, match=cause):
            open_array(tmp_path / "5.mat", dataset=dataset)


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.tif", "GTiff"), ("a.flt", "EHdr"), ("a.bil", "ENVI"), ("a.img", "ENVI"), ("a", "ENVI"), ("a.asc", "AAIGrid")],
)
def test_maps_have_a_node_in_each_cell_and_know_their_degrees(tmp_path, name, driver):
    band = np.nan_to_num(north_first(HOLED), nan=-9999).astype("f4")
    for crs, in_degrees in (("EPSG:32633", False), ("EPSG:4326", True)):
        array = open_array(save_raster(tmp_path / name, band, driver=driver, nodata=-9999, crs=crs))
        check(array, HOLED, X, Y)
        assert array.is_geographic == array.crs.is_geographic == in_degrees
        assert ("UTM" in str(array.upright().crs)) != in_degrees


def test_a_cut_envi_file_and_a_header_are_named(tmp_path):
    path = save_raster(tmp_path / "a.bsq", SPEED, driver="ENVI")
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(InputError, match="truncated: its ENVI header needs 504 bytes"):
        open_array(path)
    with pytest.raises(InputError, match="header of an ENVI"):
        open_array(tmp_path / "a.hdr")
    np.savetxt(tmp_path / "a.dat", SPEED)
    check(open_array(tmp_path / "a.dat"), SPEED)


def test_a_locked_file_is_not_called_damaged(tmp_path, kind):
    path = save_netcdf(tmp_path / "a.nc", {"vp": SPEED})
    opened = open_array(path)
    with open(path, "rb") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        for attempt in (lambda: open_array(path), lambda: whole(opened), lambda: load(path)):
            with pytest.raises(InputError, match="a.nc is locked"):
                attempt()
    check(opened, SPEED, X, Y)


def test_a_missing_filter_is_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        values = file.create_dataset("vp", (4, 4), "f4", chunks=(4, 4), compression=300, allow_unknown_filter=True)
        values.id.write_direct_chunk((0, 0), bytes(10))
    with pytest.raises(InputError, match="compressed by a filter that this HDF5 lacks"):
        whole(open_array(tmp_path / "a.h5"))


def test_bands_scales_and_rotation(tmp_path):
    band = packed(north_first(HOLED))
    path = save_raster(tmp_path / "a.tif", 0 * band, band, nodata=-32767, compress="lzw")
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (1, 0.5), (0, 2000)
    check(open_array(path, dataset="2"), HOLED, X, Y)
    with pytest.raises(InputError, match=r"\(1, 2\): give dataset"):
        open_array(path)
    with pytest.raises(InputError, match="rotated"):
        open_array(save_raster(path, band, transform=rasterio.Affine(8, 6, 0, 6, -8, 0)))
    Image.fromarray(SPEED.astype("f4")).save(path)
    check(open_array(path), SPEED)


def save_segy(path, traces, lines, endian="big"):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = 1, range(traces.shape[1]), len(traces), endian
    with segyio.create(str(path), spec) as file:
        for number, (inline, crossline) in enumerate(lines):
            file.header[number] = {segyio.su.iline: inline, segyio.su.xline: crossline}
            file.trace[number] = traces[number]
    return path


def test_segy_lines_and_volumes(tmp_path):
    traces, lines = CUBE.reshape(12, 5), [(i, j) for i in range(3) for j in range(4)]
    shuffled = np.random.default_rng(0).permutation(12)
    check(open_array(save_segy(tmp_path / "a.sgy", traces, lines)), CUBE)
    check(open_array(save_segy(tmp_path / "a.dat", traces[shuffled], np.array(lines)[shuffled], "little")), CUBE)
    bare = save_segy(tmp_path / "b.sgy", traces, [(0, 0)] * 12)
    check(open_array(bare), traces)
    check(open_array(bare, shape=(3, 4, 5)), CUBE)
    with pytest.raises(InputError, match="12 traces of 5 samples"):
        open_array(bare, shape=(5, 12))
    with pytest.raises(InputError, match="not one at each crossing"):
        open_array(save_segy(tmp_path / "c.sgy", traces[1:], lines[1:]))


def test_pictures_are_true_where_dark_with_y_upwards(tmp_path):
    dark = north_first(WALL)
    ink = np.zeros((*dark.shape, 4), "u1")
    ink[dark] = (200, 0, 0, 255)
    Image.fromarray(ink).save(tmp_path / "clear.png")
    Image.fromarray(np.where(dark, 9000, 60000).astype("u2")).save(tmp_path / "deep.png")
    for name in ("a.png", "a.jpg", "a.bmp", "a.gif", "a.pgm"):
        save_picture(tmp_path / name, WALL)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(whole(open_array(path)), WALL, err_msg=path.name)
    with pytest.raises(InputError, match="holds no speed values"):
        open_for(tmp_path / "a.png", "speed")
    Image.fromarray(dark.astype("u1")).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="only dark shades, from 0 to 1"):
        open_array(tmp_path / "a.png")


WRITERS = {
    "a.nc": ("netCDF4", "netcdf", lambda path: save_netcdf(path, {"vp": SPEED}, kind="NETCDF3_CLASSIC")),
    "a.tif": ("rasterio", "raster", lambda path: save_raster(path, SPEED)),
    "a.mat": ("scipy.io", "matlab", lambda path: scipy.io.savemat(path, {"vp": SPEED})),
    "a.sgy": ("segyio", "segy", lambda path: save_segy(path, CUBE[0], [(0, 0)] * 4)),
    "a.png": ("PIL.Image", "pictures", lambda path: save_picture(path, np.random.default_rng(0).random((99, 9)) < 0.5)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_and_a_missing_library_are_named(tmp_path, monkeypatch, name):
    (module, extra, save), path = WRITERS[name], tmp_path / name
    save(path)
    os.truncate(path, path.stat().st_size - 101)
    with pytest.raises(InputError, match=rf"{name} is truncated"):
        whole(open_array(path))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"run/setup {extra}`"):
        open_array(path)


@pytest.mark.parametrize("name", ["a.mat", "a.png"])
def test_whole_reads_have_a_limit(tmp_path, monkeypatch, name):
    WRITERS[name][2](tmp_path / name)
    monkeypatch.setattr(limits, "MAX_VALUES", 50)
    with pytest.raises(InputError, match="more than 50 values"):
        open_array(tmp_path / name)


NIFTI = (348).to_bytes(4, "little").ljust(40, b"\0") + np.array([2, 7, 9], "<i2").tobytes().ljust(304, b"\0") + b"n+1\0"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (NIFTI, "NIfTI"),
        (gzip.compress(NIFTI), "NIfTI"),
        (b'sfmath\n\tn1=7\n\tn2=9\n\tdata_format="native_float"\n\tin="a.rsf@"\n', "RSF"),
        (b"NRRD0004\ntype: float\n", "NRRD"),
        (b"DSAA\n7 9\n", "Surfer"),
        (pickle.dumps(SPEED), "pickle"),
        (gzip.compress(b"CDF\x01"), "NetCDF file inside a gzip"),
    ],
    ids=range(7),
)
def test_other_formats_are_named_from_their_content(tmp_path, content, name):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=name) as caught:
        open_array(tmp_path / "a.dat", shape=SPEED.shape)
    assert "offset" not in str(caught.value)


def record(values):
    marker = np.int32(values.nbytes).tobytes()
    return marker + values.tobytes("F") + marker


def test_no_advice_scrambles_fortran_records_or_nifti(tmp_path):
    path, values = tmp_path / "fort.9", SPEED.astype("<f4")
    path.write_bytes(record(np.array(values.shape, "<i4")) + record(values))
    for offset, advice in ((0, "offset=20 .*order='F'"), (24, "offset=20 .*order='F'"), (20, "order='F'")):
        with pytest.raises(InputError, match=advice):
            open_array(path, shape=values.shape, offset=offset)
    check(open_array(path, shape=values.shape, offset=20, order="F"), SPEED)
    path.write_bytes(b"".join(map(record, values)))
    with pytest.raises(InputError, match="as one record"):
        open_array(path, shape=values.shape)
    path.write_bytes(NIFTI + bytes(4) + values.tobytes("F"))
    with pytest.raises(InputError, match="order='F'"):
        open_array(path, shape=values.shape, offset=352)
    np.full(9, 4, "<i4").tofile(path)
    check(open_array(path, shape=9, dtype="<i4"), np.full(9, 4.0))
