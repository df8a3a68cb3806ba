"""A fit or a posterior that went through a file does what the one in memory does."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.inference import counted, short_chains, sizes
from tests.support.processes import run_python

pytestmark = [
    short_chains,
    pytest.mark.filterwarnings("ignore:The fit to"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("error:The data type"),  # one that Zarr has no specification for
]

SHORT = {"chains": 2, "draws": 10, "warmup": 20, "seed": 1}
PRIOR = xg.GaussianPrior([1, 0], [[4, 0.1], [0.1, 1]])


def planar(table):
    return xg.points(table, crs="EPSG:32631")


def geographic(table):
    degrees = {"x": 179.5 + table["x"] / 100, "y": 60 + table["y"] / 100}
    return xg.points(table | degrees, crs="EPSG:4326")


def line(table):
    return xg.points({name: table[name] for name in table if name != "y"})


def solid(table):
    return xg.points(table | {"z": 10 * table["wet"] ** 2}, z="z")


def raster(table):
    side = int(len(table["x"]) ** 0.5)
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=100 / side, crs="EPSG:32631")
    shaped = {name: (("x", "y"), own[: side**2].reshape(side, -1)) for name, own in table.items()}
    cells = cells.assign({name: own for name, own in shaped.items() if name not in "xy"})
    return cells.assign(value=cells.value.where(cells.x + cells.y > 30))


CASES = {
    "plain": (planar, {}),
    "known mean": (planar, {"mean": 0.0, "model": ["spherical", "gaussian"]}),
    "covariates": (planar, {"drift": ["quadratic", "wet", "soil", xg.Categorical("zone")]}),
    "box-cox": (planar, {"transform": "boxcox", "drift": "linear", "anisotropy": True}),
    "copula": (planar, {"transform": "gamma", "model": "matern", "fixed": {"nu": 1.5}}),
    "student": (planar, {"transform": "gamma", "copula": "student", "drift": "wet"}),
    "vecchia": (planar, {"neighbors": 8, "transform": "log"}),
    "flexible": (planar, {"model": "flexible", "pieces": 2}),
    "shapiro-botha": (planar, {"model": xg.Nugget(1) + xg.ShapiroBotha([1, 1], [0.03, 0.1])}),
    "line": (line, {"drift": "quadratic"}),
    "sphere": (geographic, {"drift": "quadratic", "transform": "log"}),
    "poisson": (planar, sizes("poisson") | {"drift": ["linear", "soil", xg.Categorical("zone")]}),
    "binomial": (planar, sizes("binomial") | {"drift": "wet"}),
    "counts on the sphere": (geographic, sizes("poisson") | {"drift": "linear"}),
    "counts facing north": (geographic, sizes("poisson") | {"anisotropy": True}),
    "counts in a solid": (solid, sizes("binomial") | {"mean": 0.1}),
    "counts on a raster": (raster, sizes("poisson") | {"drift": "wet"}),
}
FITS = CASES | {
    "reml": (planar, {"method": "reml", "drift": "wet"}),
    "counts by vecchia": (planar, sizes("poisson") | {"neighbors": 8}),
}
POSTERIORS = CASES | {
    "prior": (planar, {"mean": PRIOR, "drift": "wet"}),
    "counts with a prior": (planar, sizes("poisson") | {"mean": PRIOR, "drift": "wet"}),
}


def make(layout, options):
    """Return samples, and targets. Two of the counts share a location."""
    random, family = np.random.default_rng(3), options.get("family")
    source = counted(random, family or "poisson", count=45)
    table = {name: source[name].values.copy() for name in ("x", "y", "value", "wet", "size")}
    table |= {"soil": np.resize(["clay", "sand", "löss"], 45), "zone": np.resize([7, 2], 45)}
    if family:
        table["x"][1], table["y"][1] = table["x"][0], table["y"][0]
    else:
        table["value"] = table["value"] / table["size"] + random.uniform(0.1, 0.3, 45)
    data = layout({name: own[:-9] for name, own in table.items()})
    return data, None if layout is raster else layout({k: own[-9:] for k, own in table.items()})


def results(data, target, model, counts):
    options = {"target": target, "model": model}
    yield data.geo.krige("value", **options, thresholds=1, chunks=None)
    yield data.geo.simulate("value", **options, realizations=2, seed=1, method="cholesky")
    # Without the samples, the stored coefficients are all that is known of the drift.
    yield data.geo.simulate("value", **options, seed=1, method="cholesky", conditional=False)
    if not counts:
        yield data.geo.cross_validate("value", model=model)


def assert_same_results(data, target, first, second, options):
    found = (results(data, target, own, "family" in options) for own in (first, second))
    for ours, theirs in zip(*found, strict=True):
        assert np.isfinite(ours.estimate if isinstance(ours, xr.Dataset) else ours).any()
        xr.testing.assert_identical(ours, theirs)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON."))


@pytest.mark.quick_cases("covariates", "copula", "sphere")
@pytest.mark.parametrize("case", FITS)
def test_a_fit_through_json(case):
    (data, target), options = make(*FITS[case]), FITS[case][1]
    fit = data.geo.fit_likelihood("value", **options)
    again = xg.Fit.from_json(text := fit.to_json())
    assert strict(again.to_json()) == strict(text)
    for name in "model", "transform", "log_likelihood", "aic", "method", "neighbors":
        assert getattr(again, name) == getattr(fit, name)
    np.testing.assert_equal(again.parameters, fit.parameters)
    np.testing.assert_equal(again.standard_errors, fit.standard_errors)
    assert again.coefficients.identical(fit.coefficients)
    assert again.coefficient_errors.identical(fit.coefficient_errors)
    assert repr(again) == repr(fit)
    assert_same_results(data, target, fit, again, options)


def through_files(posterior):
    posterior.to_dataset().to_netcdf("posterior.nc")
    posterior.to_dataset().to_zarr("posterior.zarr")
    with xr.open_dataset("posterior.nc") as stored:
        from_netcdf = xg.Posterior.from_dataset(stored)
    Path("posterior.nc").unlink()
    return [
        from_netcdf,
        xg.Posterior.from_dataset(xr.open_zarr("posterior.zarr")),
        xg.Posterior.from_json(posterior.to_json()),
        pickle.loads(pickle.dumps(posterior)),
    ]


@pytest.mark.quick_cases("covariates", "flexible", "shapiro-botha", "counts with a prior")
@pytest.mark.parametrize("case", POSTERIORS)
def test_a_posterior_through_files(case):
    (data, target), options = make(*POSTERIORS[case]), POSTERIORS[case][1]
    posterior = data.geo.fit_bayes("value", **options, **SHORT)
    copies, document = through_files(posterior), strict(posterior.to_json())
    for again in copies:
        assert strict(again.to_json()) == document
        assert again.draws.identical(posterior.draws)
        for name in "model", "transform", "r_hat", "effective_draws":
            assert getattr(again, name) == getattr(posterior, name)
        assert repr(again) == repr(posterior)
    for use in lambda own: own.mixture(3), xg.Posterior.plug_in:
        assert_same_results(data, target, use(posterior), use(copies[0]), options)
    maps = (data.geo.krige("value", target=target, model=own) for own in (posterior, copies[1]))
    xr.testing.assert_identical(*maps)


@pytest.fixture(scope="module")
def counts():
    """Samples, targets, a fit and a posterior that use nearly all of the formats."""
    data, target = make(*CASES["poisson"])
    options = CASES["poisson"][1]
    fit = data.geo.fit_likelihood("value", **options)
    return data, target, fit, data.geo.fit_bayes("value", **options, **SHORT)


@pytest.mark.slow
def test_in_a_new_process(counts):
    data, target, fit, posterior = counts
    data.assign_attrs(fit=fit.to_json()).to_netcdf("data.nc")
    target.to_netcdf("target.nc")
    posterior.to_dataset().to_netcdf("posterior.nc")
    Path("both.pickle").write_bytes(pickle.dumps([fit, posterior]))
    script = """if True:
        import pathlib, pickle, xarray as xr, xgeostat as xg
        data, target, draws = map(xr.load_dataset, ["data.nc", "target.nc", "posterior.nc"])
        models = [xg.Fit.from_json(data.attrs["fit"]), xg.Posterior.from_dataset(draws)]
        for n, model in enumerate(models + pickle.loads(pathlib.Path("both.pickle").read_bytes())):
            data.geo.krige("value", target=target, model=model).to_netcdf(f"{n}.nc")
    """
    run_python(script)
    for number, model in enumerate([fit, posterior] * 2):
        found = xr.load_dataset(f"{number}.nc")
        expected = data.geo.krige("value", target=target, model=model)
        np.testing.assert_array_equal(found[list(expected)].to_array(), expected.to_array())


def test_stored_counts_still_know_their_samples(counts):
    data, target, fit, _ = counts
    again, backwards = xg.Fit.from_json(fit.to_json()), data.isel(point=slice(None, None, -1))
    expected = data.geo.krige("value", target=target, model=fit)
    xr.testing.assert_identical(backwards.geo.krige("value", target=target, model=again), expected)
    with pytest.raises(xg.DataError, match="not the ones that it was fitted to"):
        data.assign(value=data.value + 1).geo.krige("value", target=target, model=again)


def test_measurements_are_not_stored():
    data = make(*CASES["plain"])[0]
    text = data.geo.fit_likelihood("value").to_json()
    text += data.geo.fit_bayes("value", **SHORT).to_json()
    assert not any(repr(own) in text for own in [*data.value.values.tolist(), data.x.item(0)])


def test_a_covariate_needs_a_name_that_can_be_stored():
    data = make(*CASES["plain"])[0].rename(zone=3)
    with pytest.raises(xg.OptionError, match="covariate 3 needs text"):
        data.geo.fit_likelihood("value", drift=xg.Categorical(3))


def paths(item, path=()):
    """Lead to each entry of a document, and to the first item of each list."""
    keys = item if isinstance(item, dict) else range(len(item))[:1] if type(item) is list else ()
    for key in keys:
        yield (*path, key)
        if key != "attrs":
            yield from paths(item[key], (*path, key))


GONE = object()


def changed(text, path, value):
    holder = document = json.loads(text)
    for key in path[:-1]:
        holder = holder[key]
    if value is GONE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return json.dumps(document)


@pytest.fixture(params=[2, 3], ids=["fit", "posterior"])
def stored(counts, request):
    """A reader, and its text."""
    return type(counts[request.param]).from_json, counts[request.param].to_json()


def test_damage_anywhere_is_refused(stored):
    read, text = stored
    for path in paths(json.loads(text)):
        if path[0] != "draws" or {"latent", "chain"} & set(path):  # the others are only shown
            with pytest.raises(xg.ModelError, match="The stored"):
                read(changed(text, path, [[{}]]))


@pytest.mark.parametrize("value", [GONE, None, "x", -1], ids=["gone", "null", "text", "negative"])
def test_no_change_to_a_fit_ends_in_another_kind_of_error(counts, value):
    data, target, fit, _ = counts
    refused, everywhere = 0, list(paths(json.loads(text := fit.to_json())))
    for path in everywhere:
        try:
            again = xg.Fit.from_json(changed(text, path, value))
            repr(again), data.geo.krige("value", target=target, model=again)
        except (xg.GeostatError, xg.GeostatWarning):
            refused += 1
    assert refused > len(everywhere) / 2


def test_each_entry_is_needed(stored):
    read, text = stored
    for key in json.loads(text):
        with pytest.raises(xg.ModelError, match="damaged"):
            read(changed(text, [key], GONE))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "version 2, which is newer"),
        (["model", "version"], 2, "stored model has format version 2"),
        (["format"], "xgeostat.model", 'has "xgeostat.model" instead'),
        (["model", "structures", 0, "family"], "os.system", "Unknown family 'os.system'"),
        (["transform", "kind"], "pickle", "Unknown kind 'pickle'"),
        (["transform"], None, "no link"),
        (["counts", "family"], "beta", "'family' is 'beta'"),
        (["counts", "rows", 0], 36, "not different places"),
        (["counts", "crs"], "nowhere", "'crs' cannot be read"),
        (["drift", "degree"], 2, r"has 9 term\(s\), but names 6"),
        (["mean"], {"mean": [1, 2], "covariance": 1}, "'mean' cannot be read"),
    ],
)
def test_errors_say_what_is_wrong(stored, path, value, message):
    read, text = stored
    with pytest.raises(xg.ModelError, match=message):
        read(changed(text, path, value))


def test_what_is_not_the_text(stored):
    read, text = stored
    for other in text[:-20], "fit.json", None, xg.Nugget(1).to_json():
        with pytest.raises(xg.ModelError, match="damaged"):
            read(other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.isel(draw=slice(5)), "all 10 along 'draw'"),
        (lambda own: own.isel(chain=[1, 0]), "all 2 along 'chain' in their order"),
        (lambda own: own.sortby("x"), "along 'location' in their order"),
        (lambda own: own.mean("chain", keep_attrs=True), "along 'chain'"),
        (lambda own: own.drop_vars("latent"), "lack 'latent'"),
        (lambda own: own.assign(latent=own.latent.where(own.draw > 0)), "latent field"),
        (lambda own: own.drop_attrs(), "not posterior.draws"),
        (lambda own: own.latent, "not a DataArray"),
    ],
)
def test_a_part_of_a_posterior_is_refused(counts, change, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.Posterior.from_dataset(change(counts[3].to_dataset()))


def test_a_dataset_may_be_transposed_and_added_to(counts):
    data, target, _, posterior = counts
    stored = posterior.to_dataset().transpose("location", "draw", ...)
    again = xg.Posterior.from_dataset(stored.assign(total=stored.sill + stored.nugget))
    stored.latent.values[:] = 0  # which neither of them may notice
    assert again.draws.drop_vars("total").identical(posterior.draws)
    assert posterior.draws.latent.any()
    maps = (data.geo.krige("value", target=target, model=own) for own in (posterior, again))
    xr.testing.assert_identical(*maps)
