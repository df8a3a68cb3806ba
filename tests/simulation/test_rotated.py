"""Turning bands on rotated grids, whose rows are read from tables as those of any even grid are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.realizations import mean_squares
from tests.support.rotated import as_points, block_model, on_map
from xgeostat.simulation.turning_bands import domain, field

MODELS = {
    "lines": xg.Spherical(range=(40, 15), azimuth=70),
    "waves": xg.Gaussian(range=(40, 15), azimuth=70),
    "unbounded": xg.Power(exponent=1.3),
    "3-D": xg.Exponential(range=(40, 15, 8), azimuth=70, dip=20),
}


@pytest.mark.parametrize("block", [None, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_fast_path_gives_the_field_of_the_same_points(name, block, monkeypatch):
    cells = block_model(z=[0, 2, 4] if name == "3-D" else None)
    options = {"model": MODELS[name], "seed": 3, "block": block, "discretization": block and 2}
    with monkeypatch.context() as patched:
        patched.setattr(domain.Window, "coordinates", lambda _: pytest.fail("The slow path."))
        patched.setattr(field, "lay_out", lambda *_: pytest.fail("The slow path."))
        fast = cells.geo.simulate(**options).values

    def at_targets(self, chunk):
        out = np.zeros((len(self.streams), chunk.wanted.size))
        for points in field.lay_out(chunk, self.bands.layout):
            points.add_to(out, self.at(points.coordinates))
        return out.reshape(-1, *chunk.wanted.shape)

    monkeypatch.setattr(field.BandFields, "at_targets", at_targets)
    slow = cells.geo.simulate(**options).values
    assert_allclose(fast, slow, atol=1e-10 * fast.std())


def test_chunks_and_the_order_of_dims_change_nothing():
    cells, options = block_model(), {"model": xg.Nugget(0.1) + MODELS["lines"], "seed": 3}
    whole = cells.geo.simulate(**options).compute()
    turned = whole.isel(realization=0, drop=True).T[::-1]
    parts = cells.geo.simulate(target=turned, chunks=4, **options)
    assert_allclose(parts.transpose(*whole.dims)[..., ::-1], whole, atol=1e-9)


def test_the_anisotropy_is_that_on_the_map():
    fields = block_model(2).geo.simulate(model=MODELS["lines"], realizations=60, seed=1).values
    for across, along in (2, 0), (0, 2), (2, 2), (-2, 2):
        lag = np.array(on_map(2 * across, 2 * along, corner=(0, 0)))
        found = mean_squares(fields, (-along, across)).mean()
        assert found == pytest.approx(MODELS["lines"](*lag), rel=0.08)


@pytest.mark.parametrize("method", ["turning_bands", "sequential_gaussian", "cholesky"])
def test_samples_on_cells_are_honoured(method, random):
    cells = block_model()
    obs = (
        as_points(cells)
        .assign(v=("point", random.standard_normal(180)))
        .isel(point=slice(0, None, 7))
    )
    fields = obs.geo.simulate(target=cells, model=MODELS["lines"], mean=0, method=method, seed=1)
    assert_allclose(fields.values.ravel()[::7], obs.v, atol=1e-6)


def test_annealing_does_not_take_the_rows_for_east_and_west(obs):
    with pytest.raises(xg.DataError, match="Annealing needs"):
        obs.geo.simulate(target=block_model(), model=MODELS["lines"], method="annealing")
