"""Maps in longitude and latitude or in a projection: read as they are, and written back for a GIS."""

import json

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from ranks import run_cli
from rasterio.warp import transform
from samples import SPEED, WALL, north_first, save_netcdf, save_raster
from spheres import CELL, WORLD, arc, nodes, varying_speed, varying_time

from hjpetsc import InputError, eikonal, load, solve, zermelo

EARTH, SOURCE = 6_371_000, (170, 20)
LONGITUDES = {
    "repeated": np.arange(-180, 181, 6.0),
    "from Greenwich": np.arange(0, 360, 6.0),
    "centres": np.arange(-177, 180, 6.0),
    "cut at the date line": (np.arange(120, 241, 6.0) + 180) % 360 - 180,
}
LATITUDES, CENTRES = np.arange(90, -91, -6.0), np.arange(87, -90, -6.0)


def world_map(field, lon, lat, **attributes):
    values = field(np.array(np.meshgrid(lon, lat)))
    return xarray.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), "speed", attributes)


def world_raster(path, crs="EPSG:4326"):
    return save_raster(
        path,
        world_map(varying_speed(SOURCE), LONGITUDES["centres"], CENTRES).values,
        corner=(-180, 90),
        cell=6,
        crs=crs,
    )


@pytest.mark.parametrize("layout", LONGITUDES)
def test_a_map_in_degrees_lies_on_the_earth_and_comes_back(tmp_path, layout):
    lon, lat = LONGITUDES[layout], CENTRES if layout == "centres" else LATITUDES
    world_map(varying_speed(SOURCE), lon.astype("f4"), lat.astype("f4")).to_netcdf(tmp_path / "speed.nc")
    problem = eikonal(tmp_path / "speed.nc", sources=[SOURCE])
    solution, point = solve(problem), [(-130, 30)]
    assert problem.sphere == EARTH and not solution.report["warnings"]
    assert solution.axes[0] == pytest.approx(np.unwrap(lon, period=360))
    assert solution.gather() / EARTH == pytest.approx(varying_time(nodes(solution), SOURCE), abs=0.1 * CELL)
    for name in ("u.nc", "u.h5", "u.tif", "u.npy"):
        solution.save(tmp_path / name)
        loaded = load(tmp_path / name, problem)
        assert np.array_equal(loaded.gather(), solution.gather()) and np.array_equal(nodes(loaded), nodes(solution))
        assert np.array_equal(loaded.paths(point)[0], solution.paths(point)[0])
        assert solve(problem, guess=tmp_path / name).gather() == pytest.approx(solution.gather())
        alone = loaded if name == "u.npy" else load(tmp_path / name)
        assert alone.gradient(point) == pytest.approx(solution.gradient(point), abs=0.01)
        assert alone.to_xarray().u.sel(lon=lon[0], lat=lat[3]) == solution.gather()[0, -4]
    with xarray.open_dataset(tmp_path / "u.nc") as dataset:
        assert dataset.identical(solution.to_xarray()) and dataset.lon.units == "degrees_east"
    with pytest.raises(InputError, match="radius 6371000, but the problem is on a sphere of radius 6371$"):
        load(tmp_path / "u.nc", eikonal(tmp_path / "speed.nc", sources=[SOURCE], sphere=6371))


def test_other_maps_line_up_whichever_meridian_they_start_from():
    def land(x):
        return arc(x, (-170, 30)) < 0.3

    def problem(lon, box=None):
        return eikonal(
            world_map(varying_speed(SOURCE), LONGITUDES["repeated"], LATITUDES),
            box,
            [SOURCE],
            obstacle=world_map(land, lon, LATITUDES),
            sphere=1,
        )

    for box in (None, [(0, 360), (-90, 90)], [(150, 240), (0, 60)]):
        solution = solve(problem(LONGITUDES["from Greenwich"], box))
        assert np.array_equal(solution.gather("obstacle"), land(nodes(solution)))
    with pytest.raises(InputError, match="obstacle.*does not line up with the speed"):
        problem(LONGITUDES["cut at the date line"])


def test_a_box_of_the_cells_edges_moves_to_their_centres():
    still = world_map(lambda x: 0 * x[0], LONGITUDES["centres"], CENTRES)
    solution = solve(zermelo([still, still], WORLD, [(0, 90)]))
    assert solution.axes[1] == pytest.approx(CENTRES[::-1])
    assert solution.gather() == pytest.approx(EARTH * arc(nodes(solution), (0, 90)))


def test_the_radius_follows_the_file(tmp_path):
    axes = {"depth": ([0.0, 50], {"units": "km"}), "lat": [0.0, 1, 2], "lon": [5.0, 6]}
    deep = eikonal(save_netcdf(tmp_path / "a.nc", {"vp": np.ones((2, 3, 2))}, axes, units="km/s"))
    assert (deep.sphere, deep.box[2], deep.coefficients["speed"].warnings) == (6371, (0, 50), ())
    assert eikonal(world_raster(tmp_path / "mars.tif", "+proj=longlat +R=3396190")).sphere == 3396190
    slow = eikonal(world_map(varying_speed(SOURCE), LONGITUDES["centres"], CENTRES, units="km/s"))
    assert "lengths in km, but the radius is 6371000" in slow.coefficients["speed"].warnings[0]
    axes = {"level": ([500.0, 850], {"units": "hPa"}), "lat": axes["lat"], "lon": axes["lon"]}
    with pytest.raises(InputError, match="third axis is the depth"):
        eikonal(save_netcdf(tmp_path / "b.nc", {"vp": np.ones((2, 3, 2))}, axes))
    with pytest.raises(InputError, match="beyond 90 degrees"):
        eikonal(world_map(lambda x: 1 + 0 * x[0], [0.0, 10], [80.0, 100]))


def test_a_projected_map_goes_back_where_it_came_from(tmp_path):
    speed = north_first(SPEED * ~WALL)
    path, source = (
        save_raster(tmp_path / "speed.tif", speed, corner=(500_000, 5_500_000), crs="EPSG:32633"),
        (500_005, 5_499_995),
    )
    solution = solve(eikonal(path, sources=[source]))
    solution.save(tmp_path / "u.nc")
    load(tmp_path / "u.nc").save(tmp_path / "u.tif")
    with rasterio.open(path) as given, rasterio.open(tmp_path / "u.tif") as written:
        assert (written.crs, written.transform) == (given.crs, given.transform)
        u = written.read(1, masked=True)
        assert np.array_equal(u.mask, speed == 0) and np.array_equal(u.filled(np.inf), north_first(solution.gather()))
    with netCDF4.Dataset(tmp_path / "u.nc") as file:
        assert rasterio.CRS.from_wkt(file[file["u"].grid_mapping].crs_wkt).to_epsg() == 32633
    solution.save_paths(tmp_path / "p.geojson", solution.paths([(500_060, 5_499_920)]))
    end = json.loads((tmp_path / "p.geojson").read_text())["features"][0]["geometry"]["coordinates"][-1]
    assert end == pytest.approx(np.ravel(transform("EPSG:32633", "EPSG:4326", *zip(source))), abs=1e-9)


def test_a_mapping_of_parameters_is_kept_as_it_is(tmp_path):
    with netCDF4.Dataset(save_netcdf(tmp_path / "a.nc", {"vp": SPEED}, grid_mapping="crs"), "a") as file:
        file.createVariable("crs", "i4").setncatts({"grid_mapping_name": "albers", "standard_parallel": [29.5, 45.5]})
    with pytest.warns(match="without a check"):
        solution = solve(eikonal(tmp_path / "a.nc", sources=[(100, 0)]))
    assert solution.to_xarray().crs.standard_parallel.tolist() == [29.5, 45.5]
    with pytest.raises(InputError, match="u.tif.*neither as WKT.*Use .nc"):
        solution.save(tmp_path / "u.tif")


def test_geotiff_has_a_band_for_each_depth_and_refuses_other_grids(tmp_path):
    solution = solve(eikonal(1.0, [(10, 20), (40, 48), (0, 300)], [(11, 41, 10)], sphere=6371), (6, 5, 4))
    solution.save(tmp_path / "u.tif")
    with rasterio.open(tmp_path / "u.tif") as file:
        assert file.descriptions[1] == "u, depth = 100" and file.crs.to_epsg() == 4326
        assert next(file.sample([(18, 42)])).tolist() == solution.gather()[4, 1].tolist()
    graded = solve(eikonal(1.0, [(0, 1)] * 2, [(0, 0)]), axes=[np.linspace(0, 1, 5) ** 2] * 2)
    with pytest.raises(InputError, match="is graded"):
        graded.save(tmp_path / "v.tif")
    assert [each.name for each in tmp_path.iterdir()] == ["u.tif"]


def test_paths_are_cut_at_the_date_line(tmp_path):
    solution = solve(eikonal(1.0, [(0, 360), (-90, 90)], [SOURCE], sphere=1), (61, 31))
    paths = solution.paths([(-150, 40), (100, 0), SOURCE])
    for name in ("p.geojson", "p.csv"):
        solution.save_paths(tmp_path / name, paths)
    over, plain, point = json.loads((tmp_path / "p.geojson").read_text())["features"]
    west, east = over["geometry"]["coordinates"]
    assert (west[0], east[-1], west[-1][0], east[0]) == ([-150, 40], list(SOURCE), -180, [180, west[-1][1]])
    assert over["properties"] == {"path": 0, "length": pytest.approx(arc((-150, 40), SOURCE), rel=1e-3)}
    assert plain["geometry"]["type"] == "LineString" and point["geometry"]["coordinates"] == [list(SOURCE)] * 2
    table = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert table.dtype.names == ("path", "lon", "lat") and np.abs(table["lon"]).max() <= 180
    solution.save_paths(tmp_path / "p.json", [[(170, 0), (200, 30)]])
    cut = json.loads((tmp_path / "p.json").read_text())["features"][0]["geometry"]["coordinates"]
    assert np.array(cut) == pytest.approx(np.array([[(170, 0), (180, 10)], [(-180, 10), (-160, 30)]]))


def test_the_command_line_takes_a_map_and_gives_one(tmp_path):
    options = "-hj_speed speed.tif -hj_sphere 2 -hj_source 170,20 -hj_output u.tif,u.png -hj_path -170,40"
    options += " -hj_path_output p.geojson -hj_sample 0,90 -hj_sample_output s.csv"
    path = world_raster(tmp_path / "speed.tif")
    done = run_cli(3, *options.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with rasterio.open(path) as given, rasterio.open(tmp_path / "u.tif") as written:
        assert (written.crs, written.transform) == (given.crs, given.transform)
        assert next(written.sample([(-3, 45)]))[0] == pytest.approx(2 * varying_time((-3, 45), SOURCE), abs=0.01)
    header, row = (tmp_path / "s.csv").read_text().split()
    assert header == "lon,lat,u,du/deast,du/dnorth"
    assert float(row.split(",")[2]) == pytest.approx(2 * varying_time((0, 90), SOURCE), abs=0.01)
    assert json.loads((tmp_path / "p.geojson").read_text())["features"][0]["geometry"]["type"] == "MultiLineString"
