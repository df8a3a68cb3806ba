"""Simulating normal scores, and taking the realizations back to the data's units."""

import subprocess

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from tests.support.realizations import assert_mean
from tests.support.samples import as_points

QUICK = xg.Gibbs(draws=50)


@pytest.fixture
def tied(data):
    """Gibbs scores of samples of which 40 % are at a floor."""
    floored = data.assign(value=data.value.clip(float(data.value.quantile(0.4))))
    return floored, floored.geo.nscore(ties=QUICK, model=MODEL, seed=1)


def test_from_meuse_to_a_map_of_risk():
    obs = xg.datasets.meuse()
    fields = (
        obs.geo.nscore("zinc", ties="gibbs", seed=1)
        .geo.simulate("zinc", target=obs.geo.grid(resolution=40), realizations=30, seed=1)
        .geo.back_transform()
    )
    assert (fields.name, fields.units, fields.seed) == ("zinc", obs.zinc.units, 1)
    (fields > 500).mean("realization").to_netcdf("risk.nc")
    assert "Amersfoort / RD New" in subprocess.check_output(["gdalinfo", "risk.nc"], text=True)
    risk = xr.load_dataarray("risk.nc", decode_coords="all").sel(x=obs.x, y=obs.y, method="nearest")
    assert risk.values[obs.zinc > 800].mean() > 0.8
    assert risk.values[obs.zinc < 200].mean() < 0.1


def test_scores_have_a_mean_of_0_and_a_sill_of_1(scores, grid):
    fields = scores.geo.simulate(target=grid, seed=1)
    assert fields.geo.model.total_sill == pytest.approx(1)
    plain = scores.value.drop_attrs(deep=False)
    assert_same(plain.geo.simulate(target=grid, model=fields.geo.model, mean=0, seed=1), fields)


@pytest.mark.parametrize("block", [None, 12])
def test_back_transformed_realizations_agree_with_kriging(scores, random, block):
    options = {"target": as_points(random.uniform(0, 100, (15, 2))), "model": MODEL, "block": block}
    kriged = scores.geo.krige(**options).geo.back_transform(thresholds=[1])
    fields = scores.geo.simulate(
        realizations=800, method="cholesky", neighbors=32, seed=1, **options
    )
    fields = fields.geo.back_transform()
    assert_mean(fields.values, kriged.estimate.values)
    assert_mean(fields.values > 1, kriged.exceedance.values[0], 0.01)


def test_unconditional_fields_have_the_histogram_of_the_data(data, scores, grid):
    options = {"target": grid, "model": xg.Spherical(range=5), "realizations": 10, "seed": 1}
    fields = scores.geo.simulate(conditional=False, **options).geo.back_transform()
    assert scipy.stats.ks_2samp(fields.values.ravel(), data.value).statistic < 0.03


@pytest.mark.parametrize("method", ["turning_bands", "cholesky", "sequential_gaussian"])
def test_ties_are_redrawn_and_keep_their_values(tied, method):
    floored, scores = tied
    options = {"target": scores, "method": method, "realizations": 5, "seed": 1}
    fields, held = (scores.geo.simulate(redraw=redraw, **options) for redraw in (None, False))
    assert fields.geo.model == MODEL
    assert ((np.ptp(fields.values, axis=0) > 0) == (floored.value == floored.value.min())).all()
    assert (held == scores.value).all()
    assert np.abs(fields.geo.back_transform() - floored.value).max() < 1e-9
    assert_same(
        scores.geo.simulate(**(options | {"realizations": 2, "chunks": (1, 50)})), fields[:2]
    )


@pytest.mark.slow
def test_redrawn_ties_have_their_exact_law(random):
    places = random.uniform(0, 40, (12, 2))
    places, values = places[places[:, 0].argsort()], np.r_[0, 0, 0, 0, 1:9]
    scores = as_points(places, values).geo.nscore()
    known, ceiling = scores.value.values[4:], scores.geo.transform.forward(1e-12)
    covariances = oracles.covariance(MODEL, places, places)
    weights = np.linalg.solve(covariances[4:, 4:], covariances[4:, :4])
    rest = covariances[:4, :4] - covariances[:4, 4:] @ weights
    draws = random.multivariate_normal(known @ weights, rest, 300_000)
    kept = draws[(draws < ceiling).all(axis=1)]
    options = {
        "model": MODEL,
        "method": "cholesky",
        "redraw": True,
        "realizations": 1000,
        "seed": 1,
    }
    fields = scores.geo.simulate(target=scores, **options).values[:, :4]
    assert len(kept) > 2000
    assert_mean(fields, kept.mean(axis=0), 0.02)
    assert_mean((fields - kept.mean(axis=0)) ** 2, kept.var(axis=0), 0.01)


def test_censored_samples_vary_below_their_limits(data):
    limit = float(data.value.quantile(0.3))
    below = (data.value < limit) & (data.x > 30)
    limited = data.assign(value=data.value.where(~below, limit))
    scores = limited.geo.nscore(ties=QUICK, censored=below, model=MODEL, seed=1)
    for options in {}, {"drift": "linear"}:
        fields = scores.geo.simulate(target=data, realizations=4, seed=1, **options)
        values = fields.geo.back_transform().values
        assert (values[:, below] <= limit + 1e-9).all()
        assert ((np.ptp(fields.values, axis=0) > 0) == below).all()


def test_redrawing_needs_scores_and_a_law(obs, grid):
    with pytest.raises(xg.OptionError, match="needs normal scores"):
        obs.geo.simulate(target=grid, model=MODEL, redraw=True)
    with pytest.raises(xg.OptionError, match="redraw=False"):
        obs.round(1).geo.nscore().geo.simulate(
            target=grid, model=MODEL, drift="linear", redraw=True
        )


def test_reduced_realizations_have_no_inverse(scores, grid):
    fields = scores.geo.simulate(target=grid, model=MODEL, realizations=3, seed=1)
    for reduced in (
        fields.std("realization"),
        fields.mean("realization", keepdims=True),
        fields.coarsen(realization=3).mean(),
        fields.mean("x"),
    ):
        with pytest.raises(xg.DataError, match="reduced along"):
            reduced.geo.back_transform()
    assert_same(fields.isel(realization=1).geo.back_transform(), fields.geo.back_transform()[1])


def test_an_unconditional_box_cox_field_needs_its_mean(data, grid):
    with pytest.warns(xg.GeostatWarning, match="Give theirs as mean="):
        data.geo.boxcox().geo.simulate(target=grid, model=MODEL, conditional=False)


def test_blocks_that_differ_have_no_inverse(scores, grid):
    fields = scores.geo.simulate(target=grid.isel(x=[0, 1, 3]), model=MODEL, block=True)
    with pytest.raises(xg.DataError, match="differ in size"):
        fields.geo.back_transform()


def test_realizations_survive_files(scores, grid):
    fields = scores.geo.simulate(
        target=grid, model=MODEL, realizations=2, seed=2**62, dtype="float32"
    )
    fields.to_netcdf("fields.nc")
    fields.to_zarr("fields.zarr", consolidated=False)
    for stored in xr.load_dataset("fields.nc"), xr.open_zarr("fields.zarr", consolidated=False):
        assert (stored.geo.model, stored.value.seed, stored.value.dtype) == (
            MODEL,
            2**62,
            "float32",
        )
        assert (
            stored.geo.back_transform().value.values == fields.geo.back_transform().values
        ).all()
    fields.geo.to_geotiff("fields.tif")
    assert "value realization=1" in subprocess.check_output(["gdalinfo", "fields.tif"], text=True)
