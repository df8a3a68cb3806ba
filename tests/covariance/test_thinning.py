"""A sample's reach bounds how far away a target can be whose patches take it."""

import numpy as np
import pytest

import xgeostat as xg
from tests.support.seams import PROBLEMS
from xgeostat.covariance import patches
from xgeostat.covariance.thinning import sample_reach
from xgeostat.kriging.solvers.continuous import ContinuousSolver


@pytest.mark.parametrize("name", ["line", "clouds, exponential", "clusters, Matérn", "drill holes"])
def test_no_target_has_a_sample_beyond_its_reach(name, monkeypatch):
    problem, layouts, of = PROBLEMS[name], [], ContinuousSolver.of
    monkeypatch.setattr(ContinuousSolver, "of", lambda *both: layouts.append(both[0]) or of(*both))
    monkeypatch.setattr(patches, "_FULLY_RESOLVED", 100)
    targets = problem.targets(500)
    settings = xg.ContinuousNeighborhood(max_points=200)
    weights = problem.krige(targets, settings, extras="weights").weights.transpose("sample", ...)
    [layout], padding = layouts, [(0, 3 - targets.shape[1]), (0, 0)]
    samples, targets = (np.pad(each.T, padding) for each in (problem.places, targets))
    lags = layout.metric.apply(samples)[..., None] - layout.metric.apply(targets)[:, None]
    reach = layout.side * sample_reach(layout, samples, blocks=False)
    shares = (np.linalg.norm(lags, axis=0) / reach[:, None])[weights.values != 0]
    assert 0.25 < shares.max() <= 1
