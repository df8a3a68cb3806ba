"""Text that version 1 of the formats holds, which every later release must read."""

import json

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg


def document(**keys):
    return {"format": "xgeostat.model", "version": 1} | keys


SPACE = document(structures=[{"family": "spherical", "sill": 1.0, "range": 30.0}])
TIME = document(structures=[{"family": "exponential", "sill": 0.5, "range": "0.25 days"}])
PARTS = xg.Spherical(range=30), xg.Exponential(0.5, range="6h")
PAIR = {"space": SPACE, "time": TIME, "nugget": 0.1}
TERMS = [{"structure": SPACE, "sills": [[2.0, 1.0], [1.0, 3.0]]}]


@pytest.mark.parametrize(
    ("stored", "model"),
    [
        (
            document(kind="metric", model=SPACE, time_range="2.0 days"),
            xg.Metric(PARTS[0], time_range="2D"),
        ),
        (document(kind="metric", model=SPACE, time_range=2.0), xg.Metric(PARTS[0], time_range=2)),
        (document(kind="sum", **PAIR), xg.Sum(*PARTS, nugget=0.1)),
        (document(kind="separable", **PAIR), xg.Separable(*PARTS, nugget=0.1)),
        (document(kind="product_sum", k=2.0, **PAIR), xg.ProductSum(*PARTS, k=2, nugget=0.1)),
        (
            document(kind="coregionalization", variables=["a", "b"], terms=TERMS),
            xg.Coregionalization(["a", "b"], {PARTS[0]: [[2, 1], [1, 3]]}),
        ),
    ],
)
def test_composite_models(stored, model):
    assert xg.Model.from_json(json.dumps(stored)) == model
    for key in stored.keys() - {"format", "version"}:
        with pytest.raises(xg.ModelError, match="damaged"):
            xg.Model.from_json(json.dumps({k: v for k, v in stored.items() if k != key}))


def test_the_transforms_of_steps():
    line = json.loads(xg.Anamorphosis([-1, 1], [10, 30]).to_json())
    steps = [
        {"labels": ["2020-01-01T00:00:00.000"], "transform": None},
        {"labels": ["2020-01-02T06:00:00.000"], "transform": line},
    ]
    stored = {"format": "xgeostat.transform", "version": 1, "kind": "stepwise"}
    transform = xg.Transform.from_json(
        json.dumps(stored | {"coordinates": ["time"], "steps": steps})
    )
    scores = xr.DataArray([0.5, 0.5], {"time": np.array(["2020-01-02T06", "2020-01-01"], "M8[s]")})
    np.testing.assert_array_equal(scores.geo.back_transform(transform=transform), [25, np.nan])
