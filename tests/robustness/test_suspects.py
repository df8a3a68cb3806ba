"""Inputs that are valid, but that would give a plausible and wrong result in silence."""

import numpy as np
import pytest

import xgeostat as xg
from tests.robustness import methods
from tests.robustness.methods import MODEL, assert_alike, cells, each, survey
from tests.support.samples import as_points

pytestmark = methods.any_fit


@each("moving", "global", "indicator", "series", "cokriging", "turning_bands", "cross_validate")
def test_a_range_in_kilometres_beside_metres(method):
    with pytest.warns(xg.GeostatWarning, match="range of 0.04 .* the map is flat"):
        method(survey(), model=xg.Nugget(0.1) + xg.Spherical(range=0.04))


def test_a_flat_map_between_tracks():
    along = np.arange(0, 5000, 10.0)
    places = np.column_stack([np.tile(along, 4), np.repeat([0, 1000, 2000, 3000], len(along))])
    data = as_points(places, np.sin(places.sum(axis=1) / 900))
    target = data.geo.grid(resolution=500)
    with pytest.warns(xg.GeostatWarning, match="the map is flat"):
        data.geo.krige(target=target, model=xg.Spherical(range=2))
    assert data.geo.krige(target=target, model=xg.Spherical(range=200)).estimate.std() > 0


@pytest.mark.parametrize("model", [xg.Nugget(1), xg.Spherical(range=0.1) + xg.Spherical(range=40)])
def test_a_nugget_or_a_short_structure_is_no_mistake(model):
    assert methods.ALL["moving"](survey(), model=model).estimate.notnull().all()


def winds(name="value", turn=1.0, **attrs):
    return survey().assign({name: ((survey().value - 5) * 10 % 360 * turn).assign_attrs(attrs)})


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@each(
    "moving", "series", "turning_bands", "cross_validate", "nscore", "variogram", "fit_likelihood"
)
def test_directions(method):
    with pytest.warns(xg.GeostatWarning, match="looks like a direction"):
        method(winds(standard_name="sea_water_velocity_to_direction"))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("wdir", winds("wdir")),
        ("Aspect", winds("Aspect", units="degrees")),
        ("value", winds(turn=np.pi / 180, units="rad")),
        ("azimuth", winds("azimuth", units="degree").chunk()),
    ],
)
def test_directions_by_name_or_unit(name, data):
    with pytest.warns(xg.GeostatWarning, match="looks like a direction"):
        data.geo.krige(name, target=cells(), model=MODEL)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("wdir", survey().assign(wdir=survey().value + 200)),
        ("value", winds(units="degrees_C")),
        ("direct_radiation", winds("direct_radiation")),
        ("directional_flux", winds("directional_flux", units="W m-2")),
    ],
)
def test_what_does_not_wrap(name, data):
    assert data.geo.krige(name, target=cells(), model=MODEL).estimate.notnull().all()


@pytest.fixture
def wells(tmp_path):
    table = survey().to_dataframe()[["x", "y", "value"]].round(2)
    table["value"] = table.value.astype(str).where(table.value > 4, "<4")
    table.to_csv(tmp_path / "wells.csv", index=False)
    return xg.read_points(tmp_path / "wells.csv", crs=methods.CRS)


@each("moving", "indicator", "turning_bands", "cross_validate", "nscore", "boxcox", "variogram")
def test_detection_limits_that_are_not_passed_on(method, wells):
    with pytest.warns(xg.GeostatWarning, match="Pass censored='value_censored'"):
        result = method(wells)
    assert_alike(result, method(wells.drop_vars("value_censored")))


def test_detection_limits_that_are_passed_on(wells):
    options = {"target": cells(), "model": MODEL}
    direct = wells.geo.krige(indicator=[5, 6], censored="value_censored", **options)
    scores = wells.geo.nscore(ties=methods.GIBBS, censored="value_censored", model=MODEL, seed=1)
    assert direct.estimate.notnull().all()
    assert scores.geo.krige("value", **options).estimate.notnull().all()
    with pytest.warns(xg.GeostatWarning, match="detection limits"):
        np.log(wells.value).geo.krige(**options)


@pytest.fixture
def halves():
    data = survey().assign(other=np.exp(survey().other))
    return data.isel(point=slice(0, None, 2)), data.isel(point=slice(1, None, 2))[["other"]]


@pytest.mark.parametrize("verb", [xg.nscore, xg.boxcox])
def test_secondary_values_get_the_transform_of_the_data(halves, verb):
    first, rest = halves
    scores = verb(first.geo.nscore("value"), "other")
    transform = scores.other.geo.transform
    plain = rest.assign(other=("point", transform.forward(rest.other.values)))
    joined = {name: np.r_[scores[name], plain[name]] for name in ("x", "y", "other")}
    joined["value"] = np.r_[scores.value, np.full(30, np.nan)]
    cokrige, options = methods.ALL["cokriging"], {"mean": [0, 0]}
    expected = cokrige(xg.points(joined, crs=methods.CRS), **options)
    alike = rest.geo.nscore("other", transform=transform) if verb is xg.nscore else plain
    for secondary in rest, plain, alike, verb(rest, "other"):
        assert_alike(cokrige(scores, secondary=secondary, **options), expected, 1e-6)
    raw, right = (scores.geo.variogram(["value", "other"], secondary=s) for s in (rest, alike))
    assert_alike(raw, right)


def test_secondary_scores_beside_raw_values(halves):
    first, rest = halves
    with pytest.raises(xg.DataError, match="transformed in secondary=, and not in the data"):
        methods.ALL["cokriging"](first, secondary=rest.geo.nscore())


def test_raw_values_that_only_the_secondary_samples_have(halves):
    first, rest = halves
    with pytest.warns(xg.GeostatWarning, match="'other' has a variance of .* but a sill of"):
        methods.ALL["cokriging"](first[["value"]].geo.nscore(), secondary=rest)


def test_a_covariate_that_only_the_data_has_as_scores():
    with pytest.warns(xg.GeostatWarning, match="'height' is not transformed alike"):
        methods.ALL["external"](survey().geo.nscore("height"))


@pytest.mark.parametrize("range_", [150, 300, 1000])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_regularization_keeps_a_smooth_surface(range_, noise, random):
    places = random.uniform(0, 100, (200, 2))
    surface = lambda x, y: np.cos(x / 25) * np.sin(y / 30)  # noqa: E731
    data = as_points(places, surface(*places.T) + noise * random.standard_normal(200))
    target, model = xg.grid(bounds=(5, 5, 95, 95), resolution=5), xg.Gaussian(range=range_)
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        result = data.geo.krige(target=target, model=model)
    nuggets = (xg.Nugget(10.0**power) + model for power in range(-7, 0))
    others = [data.geo.krige(target=target, model=each) for each in nuggets]
    found, *errors = (
        float(abs(each.estimate - surface(target.x, target.y)).max()) for each in (result, *others)
    )
    assert found < 2 * min(errors) < max(errors)
