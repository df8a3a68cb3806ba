"""Judging the sampler's run: the record that users see, and the warnings."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat.errors import warn
from xgeostat.transforms.gibbs.chains import CHAINS, Batch

#: The batches of each chain, whose means show how far the draws are from independent.
BATCHES = 8

#: A model is doubted if the expected variogram is off from it by this factor.
_MISFIT = 3
_LONG_NAMES = {
    "nugget": "nugget of the rescaled model",
    "sill": "total sill before rescaling",
    "change": "largest relative change of the model",
    "limit": "change that counts as none",
}


class Round(NamedTuple):
    """One refit."""

    nugget: float
    sill: float
    change: float
    limit: float


def precision(batches: list[Batch]) -> tuple[float, float]:
    """Return the effective draws that nine scores in ten have, and the largest standard error."""
    means = np.array([batch.scores for batch in batches])
    variances = Batch.average(batches).squares - means.mean(axis=0) ** 2
    # Longer runs get longer batches, which a slow drift cannot hide in.
    joined = means.reshape(BATCHES, -1, CHAINS, means.shape[1]).mean(axis=1)
    errors = joined.var(axis=(0, 1), ddof=1) / (BATCHES * CHAINS)
    return float(np.quantile(variances / errors.clip(1e-300), 0.1)), float(errors.max() ** 0.5)


def make_record(
    variogram: xr.Dataset, rounds: list[Round], batches: list[Batch], sweeps: int, wanted: int
) -> xr.Dataset:
    """Add the rounds, and what batches of so many sweeps are worth, to the expected variogram."""
    table = {
        name: ("round", [getattr(each, name) for each in rounds], {"long_name": long_name})
        for name, long_name in _LONG_NAMES.items()
    }
    (effective, error), draws = precision(batches), len(batches) * sweeps
    settled = not rounds or rounds[-1].change <= rounds[-1].limit
    return (
        variogram.assign(table)
        .assign_coords(round=1 + np.arange(len(rounds)))
        .assign_attrs(converged=int(settled and effective >= wanted), rounds=len(rounds))
        .assign_attrs(draws=draws, effective_draws=int(min(effective, draws)), standard_error=error)
    )


def report(record: xr.Dataset, wanted: int, level: float) -> None:
    """Warn of a run that did not converge, or whose variogram lies at this `level` of its model."""
    name = record.attrs["variable"]
    if record.rounds and record.change[-1] > record.limit[-1]:
        warn(
            f"The model of {name!r} did not converge in {record.rounds} round(s): the last changed "
            f"it by {record.change[-1]:.1%}. Raise rounds in xg.Gibbs, or name a family or give a "
            "model in model=."
        )
    if record.effective_draws < wanted:
        warn(
            f"The scores of {name!r} did not converge: {record.draws} draws count for only "
            f"{record.effective_draws} of the {wanted} wanted, and leave errors up to "
            f"{record.standard_error:.2f}. A model with some nugget mixes faster."
        )
    # Draws keep a ranking that is rougher than their model only by shrinking.
    if not 1 / _MISFIT < level < _MISFIT:
        hint = "more nugget or a shorter range" if level < 1 else "less nugget or a longer range"
        warn(
            f"The model does not suit the ranks of {name!r}: the variogram of the scores comes to "
            f"{level:.2g} times the model, and their spread is off with it. Give one with {hint}."
        )
