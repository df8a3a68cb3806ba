"""Bayesian flexible variograms against least squares, as Bonaventura et al. compare them."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import xgeostat as xg
from tests.support.paths import CHECKOUT
from tests.support.processes import run_example
from tests.support.public_data import needs_data, public_path


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(CHECKOUT / "examples" / "bayesian_black_box.py"))


def test_bayes_wins_on_its_own_samples_but_not_at_fresh_points(example, monkeypatch):
    monkeypatch.delitem(example.PRIORS, "rate 10")
    monkeypatch.delitem(example.LEAST_SQUARES, "default LS")
    scores = np.array([example.run_once((2, 30, 8), 400, run) for run in range(4)])
    fits = [*example.PRIORS, *example.LEAST_SQUARES, "true"]
    l1, left_out, fresh = (dict(zip(fits, own, strict=True)) for own in scores.mean(axis=0).T)
    assert l1["default"] < l1["bins"] < l1["mean 10"]
    assert left_out["mean 10"] < min(left_out["bins"], left_out["cloud"], left_out["true"])
    assert fresh["true"] < fresh["cloud"] < min(1.02 * fresh["mean 10"], fresh["default"])


def test_the_fresh_error_is_that_of_drawn_values(example):
    truth, wrong = example.TRUTHS[2], xg.Nugget(3) + xg.Spherical(5, range=4)
    obs, fresh = example.simulate(2, 20, 0), example.FRESH.x.values
    between = truth.covariance(fresh - obs.x.values[:, None])
    weights = np.linalg.solve(truth.covariance(obs.x.values - obs.x.values[:, None]), between)
    spread = truth.covariance(fresh - fresh[:, None]) - between.T @ weights
    drawn = np.random.default_rng(0).multivariate_normal(obs["z"].values @ weights, spread, 2000)
    estimate = obs.geo.krige(target=example.FRESH, model=wrong, neighbors="all").estimate.values
    expected = np.sqrt(np.mean((drawn - estimate) ** 2))
    assert example.score(obs, [wrong], truth)[0, 2] == pytest.approx(expected, rel=0.02)


def tables(*arguments):
    """Return the tables that the example prints, each with its first column as the index."""
    found = []
    for text in run_example("bayesian_black_box.py", *arguments).strip().split("\n\n"):
        titles, _, *rows = (line.strip("| ").split(" | ") for line in text.splitlines())
        found.append(pd.DataFrame(rows, columns=titles).set_index(titles[0]))
    return found


@pytest.mark.slow
def test_the_example_prints_the_twelve_cases():
    l1, left_out, fresh, wins = tables("--runs", "2", "--sweeps", "200")
    assert [own.index.nunique() for own in (l1, left_out, fresh)] == [12] * 3
    left_out = left_out.astype(float)
    assert 0.6 < (left_out["mean 10"] / left_out["Bayes: paper"]).median() < 1.5
    assert 0.6 < (left_out["bins"] / left_out["LS: paper"]).median() < 1.5
    assert len(wins) == 9


@pytest.mark.slow
@needs_data
def test_every_fit_predicts_wolfcamp_about_as_well_as_in_the_paper():
    (table,) = tables("--runs", "0", "--sweeps", "500", "--wolfcamp", public_path("wolfcamp.csv"))
    for column in "Leave-one-out RMSE", "Refitted in five folds":
        assert [float(cell.split()[0]) for cell in table[column]] == pytest.approx(
            [5.4] * 5, rel=0.1
        )
