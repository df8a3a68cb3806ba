"""Declustering weights, against counts of cells and of nearest points."""

import geopandas
import numpy as np
import pytest
import scipy
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.public_data import needs_data, public_path

METHODS = ["cells", "polygons"]


def nearest_shares(places, probes, weights=None):
    owners = scipy.spatial.KDTree(places).query(probes)[1]
    shares = np.bincount(owners, weights, len(places))
    return shares / shares.sum()


def lattice(west, south, east, north, count=700):
    steps = (np.indices((count, count)).reshape(2, -1).T + 0.5) / count
    return [west, south] + steps * [east - west, north - south]


def test_samples_in_one_cell_share_its_weight():
    obs = xg.points(
        {"x": [0, 0, 0, 10, 20, 20], "y": [0, 0, 0, 0, 5, 5], "v": [1, 2, 3, 4, 5, np.nan]}
    )
    weights = obs.geo.decluster(size=2)
    assert_allclose(weights, [1 / 9, 1 / 9, 1 / 9, 1 / 3, 1 / 3, 0])
    assert weights.declustered_mean == pytest.approx(float(obs.v.weighted(weights).mean()))
    assert (weights.cell_size, weights.name) == (2, "weights")
    assert_allclose(obs.geo.decluster(size=(1e6, 1)), [1 / 8] * 4 + [1 / 2, 0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_preferential_sampling_is_corrected(method, sign, random):
    def truth(places):
        return sign * np.exp(np.sin(places[:, 0] / 8) + np.cos(places[:, 1] / 9))

    even = lattice(0, 0, 100, 100, 12) + random.uniform(-2, 2, (144, 2))
    rich = even[np.argsort(-sign * truth(even))[:12]].repeat(10, axis=0)
    places = np.vstack([even, rich + random.normal(0, 1.5, rich.shape)])
    obs = xg.points({"x": places[:, 0], "y": places[:, 1], "v": truth(places)})
    mean, weights = truth(lattice(0, 0, 100, 100)).mean(), obs.geo.decluster(method=method)
    assert obs.v.mean() / mean > 1.8
    assert weights.declustered_mean == pytest.approx(mean, rel=0.1)
    assert obs.geo.nscore(weights=weights).geo.transform.mean == pytest.approx(mean, rel=0.1)
    order = random.permutation(len(places))
    assert (obs.isel(point=order).geo.decluster(method=method) == weights[order]).all()


def test_polygons_have_the_area_that_is_nearest(obs):
    domain = shapely.box(0, 0, 100, 100) - shapely.Point(60, 60).buffer(25)
    probes = lattice(0, 0, 100, 100, 1500)
    expected = nearest_shares(np.c_[obs.x, obs.y], probes[shapely.contains_xy(domain, *probes.T)])
    weights = obs.geo.decluster(method="polygons", domain=domain)
    assert_allclose(weights, expected, atol=5e-5)
    assert (weights == 0).any()
    assert_allclose(obs.geo.nscore(weights=weights).geo.back_transform().value, obs.value)
    far = obs.assign_coords(x=obs.x + 5e5, y=obs.y + 5e6)
    table = geopandas.GeoSeries([shapely.affinity.translate(domain, 5e5, 5e6)], crs=32631)
    assert_allclose(
        far.geo.decluster(method="polygons", domain=table.to_crs(4326)), weights, atol=1e-6
    )


def test_a_lattice_a_line_and_one_place():
    cells = xr.DataArray(np.ones((4, 5)), {"y": np.arange(4), "x": np.arange(5)})
    assert_allclose(cells.geo.decluster(method="polygons"), 1 / 20)
    assert_allclose(cells.T.geo.decluster(), 1 / 20)
    line = {"x": [0, 1, 1, 2, 6, 7], "v": np.arange(6)}
    for obs in xg.points(line), xg.points(line | {"y": line["x"]}):
        assert_allclose(obs.geo.decluster(method="polygons") * 8, [1, 0.5, 0.5, 2.5, 2.5, 1])
    for method in METHODS:
        assert_allclose(
            xg.points({"x": [1, 1], "y": [2, 2], "v": [1, 5]}).geo.decluster(method=method), 0.5
        )


def test_polygons_on_the_sphere(random):
    regions = [(170, 50, 190, 70), (-10, -40, 10, -20)]
    for box, domain in [*((region, True) for region in regions), ((-180, -90, 180, 90), False)]:
        places, probes = random.uniform(box[:2], box[2:], (60, 2)), lattice(*box)
        obs = xg.points(
            {"lon": (places[:, 0] + 180) % 360 - 180, "lat": places[:, 1], "v": places[:, 1]}
        )
        expected = nearest_shares(
            oracles.on_sphere(places), oracles.on_sphere(probes), np.cos(np.radians(probes[:, 1]))
        )
        found = obs.geo.decluster(method="polygons", domain=shapely.box(*box) if domain else None)
        assert_allclose(found, expected, rtol=0.01, atol=1e-4)


def test_cells_on_the_sphere_have_equal_areas():
    places = lattice(-180, -90, 180, 90, 150)
    obs = xg.points({"lon": places[:, 0], "lat": places[:, 1], "v": np.abs(places[:, 1]) > 30})
    assert obs.geo.decluster(size=1.5e6).declustered_mean == pytest.approx(0.5, abs=0.02)


def test_drill_holes_in_a_flat_body(random):
    collars = np.vstack([lattice(0, 0, 1000, 1000, 8), random.normal(300, 15, (40, 2))])
    x, y = collars.repeat(20, axis=0).T
    values = np.hypot(x - 300, y - 300) < 120
    obs = xg.points({"x": x, "y": y, "z": np.tile(np.arange(20), 104), "v": values}, z="z")
    weights = obs.geo.decluster()
    assert obs.v.mean() > 0.4
    assert weights.declustered_mean < 0.1
    assert weights.cell_size[2] < weights.cell_size[0] / 10
    with pytest.raises(xg.OptionError, match="Use method='cells'"):
        obs.geo.decluster(method="polygons")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "polygon"}, "Did you mean 'polygons'"),
        ({"size": -1}, "must be positive"),
        ({"size": (1, 2, 3)}, "one number, or 2"),
        ({"domain": shapely.box(0, 0, 9, 9)}, "needs method='polygons'"),
        ({"method": "polygons", "size": 3}, "needs method='cells'"),
        ({"method": "polygons", "domain": shapely.box(900, 0, 999, 9)}, "No sample lies in"),
        ({"method": "polygons", "domain": 5}, "domain must be polygons"),
    ],
)
def test_bad_requests_are_refused(options, message, obs):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.decluster(**options)


@needs_data
def test_the_clustered_samples_of_gslib():
    """Their mean is 4.35, GSLIB's weights give 2.528, and the field's is 2.580."""
    path = public_path("as-saved/cluster.dat")
    x, y, values = np.loadtxt(path, skiprows=7).T[:3]
    weights = xg.points({"x": x, "y": y, "v": values}).geo.decluster()
    assert weights.declustered_mean == pytest.approx(2.528, abs=0.06)


def test_a_hemisphere_does_not_share_out_the_globe():
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(0, 360, 10), np.arange(5, 86, 10)))
    obs, exact = xg.points({"lon": lon, "lat": lat, "v": lat}), 90 - np.degrees(1)
    for domain in None, shapely.box(-180, 0, 180, 90):
        weights = obs.geo.decluster(method="polygons", domain=domain)
        assert weights.declustered_mean == pytest.approx(exact, abs=1.5)
    with pytest.warns(xg.GeostatWarning, match="metres, not degrees"):
        obs.geo.decluster(size=2)
