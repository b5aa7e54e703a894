"""Reference systems and units of length."""

import sys

import netCDF4
import numpy as np
import pytest
import xarray
from rasterio.crs import CRS
from rasterio.warp import transform
from samples import SPEED, WALL, X, Y, north_first, save_netcdf, save_raster, whole

from hjpetsc import InputError, distance, eikonal, open_array

UTM = (500_000, 5_500_000)
MERCATOR_AT_60_NORTH = (1_113_200, 8_399_740)


def raster(path, values, crs, corner, **more):
    return save_raster(path, north_first(values).astype("f4"), corner=corner, crs=crs, **more)


def mapped(path, corner, unit="m", per_metre=1, **mapping):
    axes = {name: (per_metre * (at + x), {"units": unit}) for name, at, x in zip("xy", corner, (X, Y), strict=True)}
    with netCDF4.Dataset(save_netcdf(path, {"vp": SPEED}, axes, grid_mapping="crs"), "a") as file:
        file.createVariable("crs", "i4").setncatts(mapping)
    return path


def warnings_of(problem):
    return " ".join(problem.coefficients["speed"].warnings + getattr(problem.obstacle, "warnings", ()))


def test_a_map_that_stretches_lengths_cannot_give_the_box(tmp_path):
    wkt, corner = CRS.from_epsg(3857).to_wkt(), MERCATOR_AT_60_NORTH
    path = mapped(tmp_path / "a.nc", corner, crs_wkt=wkt)
    sources = [
        raster(tmp_path / "a.tif", SPEED, wkt, corner),
        raster(tmp_path / "a.asc", SPEED, wkt, corner, driver="AAIGrid"),
        path,
        xarray.load_dataset(path),
        2 * xarray.load_dataset(path, decode_coords="all")["vp"],
        open_array(mapped(tmp_path / "a.h5", corner, "km", 1e-3, epsg_code="EPSG:3857"), dataset="vp"),
    ]
    for source in sources:
        with pytest.raises(InputError, match=r"CRS .*(Mercator|3857).* lengths here are (1.99|2) to 2 times"):
            eikonal(source)
    with pytest.raises(InputError, match="the phi .* has the CRS"):
        distance(path)
    assert "times those on the ground" in warnings_of(eikonal(path, [(0, 60), (0, 80)]))
    assert not warnings_of(eikonal(path, [(0, 30), (0, 40)])).count("on the ground")


@pytest.mark.parametrize(
    ("crs", "corner", "said"),
    [
        ("EPSG:32632", UTM, ""),
        ("EPSG:2263", (1e6, 2e5), ""),  # in feet
        ("EPSG:3857", (0, 0), ""),
        ("EPSG:3857", (0, 2e6), "1.05 to 1.06 times"),
        ("EPSG:6933", (0, 3.4e6), "0.978 to 1.02 times"),  # keeps areas, but not lengths
    ],
)
def test_the_scale_is_that_of_the_place(tmp_path, crs, corner, said):
    found = warnings_of(eikonal(raster(tmp_path / "a.tif", SPEED, crs, corner)))
    assert said in found and bool(found) == bool(said)


def test_a_system_that_cannot_be_examined_is_named(tmp_path, monkeypatch):
    by_parameters = mapped(tmp_path / "a.nc", UTM, grid_mapping_name="mercator", standard_parallel=0.0)
    assert "CRS mercator standard_parallel=0.0, whose lengths" in warnings_of(eikonal(by_parameters))
    path = raster(tmp_path / "a.asc", SPEED, "EPSG:32632", UTM, driver="AAIGrid")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "without a check: this needs rasterio" in warnings_of(eikonal(path))


def test_a_mask_in_another_system_is_refused_unless_it_lies_alike(tmp_path):
    speed = raster(tmp_path / "speed.tif", SPEED, "EPSG:32632", UTM)
    alike = eikonal(speed, obstacle=raster(tmp_path / "etrs.tif", WALL, "EPSG:25832", UTM))
    assert np.array_equal(whole(alike.obstacle.data), WALL) and not warnings_of(alike)
    corner = np.ravel(transform("EPSG:32632", "EPSG:23032", *np.reshape(UTM, (2, 1)))) + (-300, 300)
    other = raster(tmp_path / "ed50.tif", np.zeros((70, 70)), "EPSG:23032", corner)
    both = r"ED50 / UTM zone 32N \(EPSG:23032\), but the speed has WGS 84 / UTM zone 32N \(EPSG:32632\)"
    with pytest.raises(InputError, match=both):
        eikonal(speed, obstacle=other)
    assert "its coordinates were not converted" in warnings_of(eikonal(speed, [(0, 80), (0, 60)], obstacle=other))


def test_longitude_and_latitude_are_kept_with_their_system(tmp_path):
    path = mapped(tmp_path / "a.nc", (0, 0), "", grid_mapping_name="latitude_longitude", semi_major_axis=6371e3)
    array = open_array(path).upright()
    assert array.is_geographic and array.crs.definition == "latitude_longitude semi_major_axis=6371000.0"
    assert not open_array(raster(tmp_path / "a.tif", SPEED, None, (11, 47), cell=0.01)).is_geographic


def test_a_mask_is_converted_to_the_speed_s_unit(tmp_path):
    def saved(name, values, unit, x, y):
        return save_netcdf(tmp_path / name, {"values": values}, {"x": (x, {"units": unit}), "y": (y, {"units": unit})})

    speed, wall = saved("speed.nc", SPEED, "km", X, Y), WALL.astype("i1")
    np.savez(tmp_path / "wall.npz", wall=wall, x_m=1000 * X, y_m=1000 * Y)
    for mask in (
        saved("m.nc", wall, "metres", 1000 * X, 1000 * Y),
        saved("ft.nc", wall, "ft", X / 3.048e-4, Y / 3.048e-4),
        tmp_path / "wall.npz",
    ):
        for box in (None, [(100, 160), (-20, 60)]):
            problem = eikonal(speed, box, obstacle=mask)
            assert np.array_equal(whole(problem.obstacle.data), WALL) and not warnings_of(problem)
    assert "furlong, where the speed has x from 100 to 160 km" in warnings_of(
        eikonal(speed, obstacle=saved("other.nc", wall, "furlong", X, Y))
    )
