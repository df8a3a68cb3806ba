"""Results do not depend on the origin, the units or the order of the axes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.robustness.methods import (
    ALL,
    CATEGORICAL,
    DECLUSTERING,
    FITS,
    FITTED,
    GAUSSIAN,
    KRIGING,
    MAPS,
    TILTED,
    VALIDATION,
    VARIOGRAMS,
    any_fit,
    assert_alike,
    cells,
    each,
    moved,
    raster,
    survey,
)

#: These take a polynomial drift.
POLYNOMIAL = [
    *("moving", "global", "block", "indicator", "series"),
    *(*VALIDATION, *VARIOGRAMS, *FITS),
]


@pytest.mark.quick_cases("variogram", "fit", "global", "moving", "universal")
@any_fit
@each(ALL, but=[*GAUSSIAN, *CATEGORICAL])
def test_far_northings_change_nothing(method):
    options = {"drift": "quadratic"} if method.name in POLYNOMIAL else {}
    there = {"target": moved(cells())} if method.name in MAPS else {}
    far, near = method(moved(survey()), **options | there), method(survey(), **options)
    assert_alike(far, near, 1e-3 if method.name in FITS else 1e-7)


@pytest.mark.slow
@each(GAUSSIAN)
def test_realizations_at_far_northings_have_the_moments_of_kriging_near_0(method):
    """Random numbers follow from the places, so only the law can be the same."""
    target = cells(resolution=20)
    options = {"drift": "quadratic", "realizations": 100, "neighbors": 32}
    fields = method(moved(survey()), target=moved(target), **options).estimate.values
    kriged = ALL["universal"](survey(), target=target)
    errors = (fields - kriged.estimate.values) / np.sqrt(kriged.variance.values)
    assert abs(errors.mean(axis=0)).max() < 4 / np.sqrt(100)
    assert errors.var() == pytest.approx(1, abs=0.15)


def rescaled(data):
    values = {name: data[name] * 1e-6 for name in ("value", "other") if name in data}
    return data.assign(values).assign_coords(x=data.x * 1e6, y=data.y * 1e6)


@each(FITS)
def test_other_units_give_the_same_fit_rescaled(method):
    found, squared = method(rescaled(survey())), 1e12 if method.var == "value" else 1
    found = found * xr.Dataset({"nugget": squared, "sill": squared, "range": 1e-6})
    assert_alike(found, method(survey()), 1e-3)


@each(VARIOGRAMS)
def test_other_units_give_the_same_variogram_rescaled(method):
    found, expected = method(rescaled(survey())), method(survey())
    assert_allclose(found.semivariance * 1e12, expected.semivariance)
    assert_allclose(found.distance * 1e-6, expected.distance)


@pytest.mark.quick_cases("moving", "universal", "indicator")
@any_fit
@each(KRIGING, VALIDATION, but=FITTED)
def test_other_units_give_the_same_automatic_map_rescaled(method):
    options = {"target": rescaled(cells())} if method.name in MAPS else {}
    options |= {"simple": {"mean": 5e-6}, "indicator": {"indicator": [4.5e-6, 5.5e-6]}}.get(
        method.name, {}
    )
    found, expected = (
        method(rescaled(survey()), model=None, **options),
        method(survey(), model=None),
    )
    for name in {"estimate", "variance", "probability"} & set(expected):
        factor = {"estimate": 1e6, "variance": 1e12}.get(name, 1) if method.var == "value" else 1
        assert_allclose(found[name] * factor, expected[name], rtol=2e-3, atol=2e-3)


@each(DECLUSTERING, "nscore", "nscore_local")
def test_other_units_give_the_same_weights_and_scores(method):
    assert_alike(method(rescaled(survey())), method(survey()), 1e-7)


LAYOUTS = [
    lambda data: data.isel(y=slice(None, None, -1)),
    lambda data: data.transpose("x", "y"),
    lambda data: data.isel(x=slice(None, None, -1)).transpose("x", "y"),
]


def laid_like(result, expected):
    turned = result.sel(x=expected.x, y=expected.y)
    return xr.Dataset({name: turned[name].transpose(*expected[name].dims) for name in turned})


@pytest.mark.quick_cases("moving", "block", "series", "turning_bands")
@each(MAPS)
def test_the_layout_of_the_target_and_the_mask_changes_nothing(method):
    target = cells()
    mask = target.y + 2 * target.x < 170
    options = {} if method.name in FITTED else {"model": TILTED}
    expected = method(survey(), mask=mask, **options)
    for name in expected:
        assert (expected[name].notnull() == mask).all()
    for of_target, of_mask in zip(LAYOUTS, LAYOUTS[1:] + LAYOUTS[:1], strict=True):
        laid = of_target(target)
        result = method(survey(), target=laid, mask=of_mask(mask), **options)
        assert result[next(iter(result))].dims[-2:] == laid.height.dims
        assert result.x.variable.equals(laid.x.variable)
        assert result.y.variable.equals(laid.y.variable)
        assert_alike(laid_like(result, expected), expected)


@pytest.mark.slow
@any_fit
@each(ALL, but=["variogram_cloud"])
def test_the_layout_of_a_raster_changes_nothing(method):
    options = {"directions": [30, 120]} if method.name == "variogram" else {}
    if method.name in [*MAPS, *VALIDATION, "nscore_gibbs"] and method.name not in FITTED:
        options = {"model": TILTED}
    expected = method(raster(), **options)
    for layout in LAYOUTS[::2]:
        result = method(layout(raster()), **options)
        assert_alike(laid_like(result, expected) if "x" in result.dims else result, expected, 1e-6)


def test_the_layout_of_a_raster_changes_no_pair_of_its_cloud():
    def pairs(data):
        cloud = ALL["variogram_cloud"](data)
        return sorted(
            np.transpose([cloud.distance, cloud.lag_x * cloud.lag_y, cloud.semivariance])
            .round(9)
            .tolist()
        )

    for layout in LAYOUTS:
        assert pairs(layout(raster())) == pairs(raster())
