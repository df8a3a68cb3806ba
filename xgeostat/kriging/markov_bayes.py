"""The Markov-Bayes model of soft data, after Zhu and Journel, and Bárdossy's section 7.1.

A soft datum U is a prior probability, and is taken for a noisy measurement of the indicator I at
its location::

    U = floor + accuracy * I + error

Its covariances then follow from those of I, so the cokriging needs no further variogram. The
sources have the errors independent from place to place. Those of a map are not: its many cells
would average an error out that they share, and so outvote the samples. Here only a share of the
errors is independent, which the soft data themselves show, and the rest is correlated as I is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.system import SampleRows
from xgeostat.data.results import Attributes
from xgeostat.data.samples import Samples
from xgeostat.errors import ModelError, warn
from xgeostat.models import Bounded, Coregionalization, Model, Nugget
from xgeostat.models.scaling import with_total_sill

#: The key, among the columns of soft data, of their probabilities: one for each coded row.
PROBABILITIES = "probabilities"

#: So many samples with a soft datum calibrate it, as Bárdossy asks of a class.
_FEWEST_PAIRS = 18
#: The variogram of soft data is read from so many of them, each with so many neighbours.
_PROBES, _NEIGHBORS = 2000, 4
#: The least independent error, as a share of the sill, lets soft data share a location.
_LEAST_ERROR = 1e-6
#: An accuracy below 0 by so many standard errors is no accident.
_CLEARLY = 3.0


@dataclass(frozen=True)
class SoftSource:
    """How one source of soft data is to be calibrated."""

    #: A soft datum within this distance of a sample counts as being at it.
    reach: float
    #: For each coded row; None to take them from the data.
    accuracy: Array | None
    independence: float | None


class Calibration(NamedTuple):
    """What one source says of one indicator."""

    #: The mean of the soft data where the indicator is 0, and how much more it is where that is 1.
    floor: float
    accuracy: float
    #: The variance of the error over that of the indicator, and the share of it that is
    #: independent from place to place.
    error: float
    independence: float
    #: The error at each sample, or NaN where it was not seen.
    residuals: Array

    @property
    def is_reversed(self) -> bool:
        """Whether the soft data are clearly higher where the indicator is 0."""
        pairs = np.count_nonzero(~np.isnan(self.residuals))
        return self.accuracy * pairs**0.5 < -_CLEARLY * self.error**0.5


def calibrate_sources(
    samples: Samples,
    data: SampleRows,
    means: Array,
    models: tuple[Model, ...],
    sources: tuple[SoftSource, ...],
) -> list[list[Calibration]]:
    """Calibrate each source on each row of indicators, which have these `means` and `models`."""
    proportions = means if data.means is None else data.means.mean(axis=1)
    pairs = zip(samples.secondary, sources, strict=True)
    return [_calibrate(samples, data.values, proportions, models, *pair) for pair in pairs]


def _calibrate(
    samples: Samples,
    indicators: Array,
    proportions: Array,
    models: tuple[Model, ...],
    soft: Samples,
    source: SoftSource,
) -> list[Calibration]:
    if not len(soft):
        return [Calibration(0.0, 0.0, 1.0, 1.0, np.full(len(samples), np.nan))] * len(models)
    tree, found = scipy.spatial.KDTree(soft.coordinates.T, balanced_tree=False), []
    distances, nearest = tree.query(samples.coordinates.T)
    pairs = _near_pairs(tree)
    lags = soft.coordinates[:, pairs[0]] - soft.coordinates[:, pairs[1]]
    for row, probabilities in enumerate(soft.columns[PROBABILITIES].T):
        paired = np.where(distances <= source.reach, probabilities[nearest], np.nan)
        known = ~np.isnan(paired + indicators[row]) & (samples.weights > 0)
        if source.accuracy is None and _suffice(indicators[row][known]):
            fitted = _from_pairs(paired, indicators[row], samples.weights, known)
        else:
            given = None if source.accuracy is None else source.accuracy[row]
            fitted = _at_face_value(probabilities, proportions[row], given, len(samples))
        if (share := source.independence) is None:
            share = _independence(fitted, probabilities, pairs, lags, models[row])
        found.append(fitted._replace(independence=share))
    return found


def _suffice(indicators: Array) -> bool:
    return len(indicators) >= _FEWEST_PAIRS and 2 <= indicators.sum() <= len(indicators) - 2


def _from_pairs(paired: Array, indicators: Array, weights: Array, known: Flags) -> Calibration:
    """Compare the soft data at the samples with their indicators: Bárdossy's (7.5) and (7.6)."""
    sides = (known & (indicators == side) for side in (0, 1))
    floor, ceiling = (np.average(paired[side], weights=weights[side]) for side in sides)
    residuals = np.where(known, paired - floor - (ceiling - floor) * indicators, np.nan)
    squares, share = np.average([residuals[known] ** 2, indicators[known]], 1, weights[known])
    return Calibration(floor, ceiling - floor, squares / (share * (1 - share)), 1.0, residuals)


def _at_face_value(
    probabilities: Array, proportion: float, accuracy: float | None, count: int
) -> Calibration:
    """Take soft data for true probabilities, so that one alone is its own best estimate.

    The accuracy is then the share of the indicator's variance that they explain.
    """
    if accuracy is None:
        explained = np.nansum((probabilities - proportion) ** 2)
        accuracy = explained and explained / (
            explained + np.nansum(probabilities - probabilities**2)
        )
    floor, error = proportion * (1 - accuracy), accuracy * (1 - accuracy)
    return Calibration(floor, float(accuracy), error, 1.0, np.full(count, np.nan))


def _near_pairs(tree: "scipy.spatial.KDTree") -> Indices:
    """Return two rows of indices: some points from all over, and their nearest others."""
    probes = np.arange(0, tree.n, 1 + tree.n // _PROBES)
    others = tree.query(tree.data[probes], range(2, _NEIGHBORS + 2))[1]
    pairs = np.array([probes.repeat(_NEIGHBORS), others.ravel()])
    return np.asarray(pairs[:, pairs[1] < tree.n])


def _independence(
    fitted: Calibration, probabilities: Array, pairs: Indices, lags: Array, model: Model
) -> float:
    """Return the independent share of the errors that gives near pairs their semivariance."""
    differences = probabilities[pairs[0]] - probabilities[pairs[1]]
    known = ~np.isnan(differences)
    if not (known.any() and model.total_sill and (variance := np.nanvar(probabilities))):
        return 1.0
    # Both as shares of their sills. Wholly independent errors would lift the one above the other by
    # the `most`.
    seen = np.mean(differences[known] ** 2) / 2 / variance
    modelled = model._semivariance(*lags[:, known]).mean() / model.total_sill
    most = fitted.error and (1 - modelled) * fitted.error / (fitted.accuracy**2 + fitted.error)
    return float(np.clip((seen - modelled) / most, 0, 1)) if most > 0 else 1.0


def markov_model(model: Model, calibrations: Sequence[Calibration]) -> Model:
    """Return the model of an indicator and its sources: (7.3) and (7.4) for independent errors."""
    if not model.total_sill:
        return model
    if odd := [part for part in model.structures if not isinstance(part, Bounded | Nugget)]:
        raise ModelError(f"soft= needs a model whose structures have ranges, unlike {odd[0]}.")
    slopes = np.array([1, *(each.accuracy for each in calibrations)])
    errors = np.array([0, *(each.error for each in calibrations)])
    shares = np.array([0, *(each.independence for each in calibrations)])
    correlations = scipy.linalg.block_diag(1, _error_correlations(calibrations))

    def covariances(variances: Array) -> Array:
        return np.asarray(correlations * np.sqrt(np.outer(variances, variances)))

    alike = np.outer(slopes, slopes) + covariances(errors * (1 - shares))
    independent = covariances(errors * shares) + np.diag([0] + [_LEAST_ERROR] * len(calibrations))
    sills: dict[Model, Array] = {Nugget(): model.total_sill * independent}
    for part in filter(lambda part: part.total_sill, model.structures):
        unit = with_total_sill(part, 1)
        sills[unit] = sills.get(unit, 0) + part.total_sill * alike
    return Coregionalization([str(number) for number in range(len(slopes))], sills)


def _error_correlations(calibrations: Sequence[Calibration]) -> Array:
    """Correlate the sources' errors at the samples, so that what they share counts only once."""
    residuals = np.array([each.residuals for each in calibrations])
    seen, residuals = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
    squares = residuals**2 @ seen.T
    scales = np.where(seen @ seen.T >= _FEWEST_PAIRS, np.sqrt(squares * squares.T), 0)
    correlations = residuals @ residuals.T / np.where(scales > 0, scales, np.inf)
    np.fill_diagonal(correlations, 1)
    # Pairs of sources that meet at different samples can contradict each other.
    lacking = max(-np.linalg.eigvalsh(correlations).min(), 0)
    return np.asarray((correlations + lacking * np.eye(len(seen))) / (1 + lacking))


def soft_rows(soft: Samples, data: SampleRows, calibrations: list[Calibration]) -> SampleRows:
    """Put soft data into rows that have the indicators' means and covariates at their places."""
    probabilities = soft.columns[PROBABILITIES].T
    if data.means is None:
        return data._replace(values=probabilities)
    floors, accuracies = np.array([[each.floor, each.accuracy] for each in calibrations]).T
    excess = probabilities - floors[:, None] - accuracies[:, None] * data.means
    return data._replace(values=excess, means=np.zeros_like(excess))


def calibration_attributes(calibrations: Sequence[Sequence[Calibration]]) -> Attributes:
    """Return the attrs of a result, which list each row of the first source, and then the next."""
    listed = [each for source in calibrations for each in source]
    names = "accuracy", "error", "independence"
    return {f"soft_{name}": [float(getattr(each, name)) for each in listed] for name in names}


def warn_if_reversed(samples: Samples, calibrations: Sequence[Sequence[Calibration]]) -> None:
    """Warn of a source that the samples contradict."""
    for soft, rows in zip(samples.secondary, calibrations, strict=True):
        if any(each.is_reversed for each in rows):
            warn(
                f"The probabilities of {soft.name} are lower where the indicator of "
                f"{samples.name!r} is 1 than where it is 0, and were turned round. They should be "
                "of a value up to the threshold, and not above it."
            )
