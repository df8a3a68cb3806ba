"""Several class maps, crossed as in Bárdossy's example 7.2."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.samples import as_points

MODEL = xg.Nugget(0.5) + xg.Spherical(0.5, range=30)


def classified(count, seed):
    """Return points whose values follow the combination of two maps, but neither map alone."""
    random = np.random.default_rng(seed)
    use, rock = random.choice(["field", "forest"], count), random.integers(2, size=count)
    values = 2.0 * ((use == "field") == rock) + 0.5 * random.normal(size=count)
    data = as_points(random.uniform(0, 100, (count, 2)), values)
    both = np.char.add(use, rock.astype(str))
    return data.assign(use=("point", use), rock=("point", rock), both=("point", both))


@pytest.mark.parametrize("options", [{}, {"indicator": [1.0]}])
def test_crossed_maps_are_one_map_of_their_combinations(options):
    obs, targets, options = classified(150, 0), classified(40, 1), options | {"model": MODEL}
    crossed, joined = (
        (
            obs.geo.krige("value", target=targets, classes=classes, **options),
            obs.geo.cross_validate("value", classes=classes, **options),
        )
        for classes in (["use", "rock"], "both")
    )
    for found, wanted in zip(crossed, joined, strict=True):
        xr.testing.assert_allclose(found, wanted)
    assert crossed[1].rmse < 0.8 * obs.geo.cross_validate("value", classes="use", **options).rmse


def test_a_small_or_unsampled_combination_falls_back_on_one_map():
    obs, targets = classified(150, 0), classified(4, 1)
    obs.rock[:5], obs.use[:5] = 7, "forest"
    targets["use"] = "point", ["forest", "field", "town", "town"]
    targets["rock"] = "point", [7, 7, 1, 9]

    def krige(classes):
        return obs.geo.krige("value", target=targets, model=MODEL, classes=classes).estimate

    wanted = [*krige("use")[:2], krige("rock")[2], krige(None)[3]]
    np.testing.assert_allclose(krige(["use", "rock"]), wanted)
    check, alone = (
        obs.geo.cross_validate("value", model=MODEL, classes=classes).estimate[:5]
        for classes in (["use", "rock"], "use")
    )
    np.testing.assert_allclose(check, alone)


def test_rasters_are_crossed_too():
    cells, obs = xg.grid(bounds=(0, 0, 100, 100), resolution=5), classified(200, 2)[["value"]]
    cells = cells.assign(a=(cells.x // 10 + 0 * cells.y) % 2, b=(cells.y // 10 + 0 * cells.x) % 2)
    cells["both"] = 2 * cells.a + cells.b
    found = obs.geo.krige(target=cells, model=MODEL, classes=[cells.a.rename(None), cells.b])
    xr.testing.assert_allclose(found, obs.geo.krige(target=cells, model=MODEL, classes="both"))


def test_an_empty_list_is_refused():
    obs = classified(30, 0)
    with pytest.raises(xg.OptionError, match="list some to cross"):
        obs.geo.krige("value", target=obs, model=MODEL, classes=[])
