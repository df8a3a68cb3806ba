"""That the accessor offers the public functions, and that each has an example."""

import inspect

import pytest

import xgeostat as xg

METHODS = [
    "autofit",
    "autokrige",
    "back_transform",
    "boxcox",
    "decluster",
    "nscore",
    "cross_validate",
    "fit",
    "fit_bayes",
    "fit_likelihood",
    "grade_tonnage",
    "grid",
    "krige",
    "plot",
    "simulate",
    "to_geotiff",
    "to_gslib",
    "to_netcdf",
    "to_vtk",
    "variogram",
    "variogram_cloud",
    "variogram_map",
    "zonal_mean",
]


@pytest.mark.parametrize("name", METHODS)
def test_methods_are_the_functions(obs, name):
    function = getattr(xg, name)
    for accessor in obs.geo, obs.xgeo, obs.value.geo, obs.value.xgeo:
        method = getattr(accessor, name)
        assert method.__doc__ == function.__doc__
        assert [*inspect.signature(method).parameters] == [*inspect.signature(function).parameters][
            1:
        ]


def test_accessor_offers_nothing_else(obs):
    assert [name for name in dir(obs.geo) if name[0] != "_"] == sorted(
        [*METHODS, "convergence", "model", "transform"]
    )
    with pytest.raises(xg.ModelError, match="No model is attached"):
        _ = obs.geo.model


@pytest.mark.parametrize("name", sorted(set(xg.__all__) - {"datasets"}))
def test_public_names_have_examples(name):
    public = getattr(xg, name)
    if inspect.isclass(public) and issubclass(public, Exception):
        assert issubclass(public, xg.GeostatError | xg.GeostatWarning)
    else:
        assert ">>> " in public.__doc__
