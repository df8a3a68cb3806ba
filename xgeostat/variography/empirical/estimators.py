"""Estimators of the semivariance: Matheron's, and those that resist outliers and skewness."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError, OptionError, as_number, unknown
from xgeostat.kernels.variogram.histogram import (
    COUNT,
    LEAST,
    MOST,
    TOTAL,
    empty_histograms,
    merge,
    tally,
    windows,
)
from xgeostat.kernels.variogram.lags import Classes
from xgeostat.kernels.variogram.moments import ENDS, RELATIVE, ROOT, SQUARE
from xgeostat.kernels.variogram.pairs import Pairing, list_pairs
from xgeostat.variography.empirical.columns import HOLE, WEIGHT, ColumnSources
from xgeostat.variography.empirical.lags import Lags
from xgeostat.variography.empirical.pairs import PairSource
from xgeostat.variography.empirical.standardized import as_correlogram, as_relative
from xgeostat.variography.empirical.summands import Summand
from xgeostat.variography.empirical.variable import Variable

ESTIMATORS = ("matheron", "cressie", "trimmed", "correlogram", "pairwise_relative", "correlation")

_OTHER_NAMES = {"cressie_hawkins": "cressie", "trimmed_mean": "trimmed"}
_TERMS = {"cressie": ROOT, "correlogram": ENDS, "pairwise_relative": RELATIVE}
_DEFAULT_TRIM = 0.1
#: The relative error at which a trimmed sum is taken as found.
_PRECISION = 1e-12
_BUCKETS_IN_ALL = 2**19


@dataclass(frozen=True)
class Estimator:
    """An estimator of the semivariance, named by one of `ESTIMATORS`."""

    name: str = "matheron"
    #: The share of the pairs that the trimmed mean drops at each end.
    trim: float = 0.0
    summand: Summand = Summand()  # noqa: RUF009  (it is immutable)

    @property
    def allows_fft(self) -> bool:
        """Whether an even raster's pairs need not be visited one by one."""
        return self.summand.allows_fft and self.name != "trimmed"

    def __call__(self, source: PairSource, lags: Lags, variable: Variable) -> Bins:
        """Estimate the semivariance in every lag class, and refuse if no class has pairs."""
        bins = self.or_empty(source, lags, variable)
        if self.name == "pairwise_relative" and not bins.pairs.any():
            squares = source.sums(lags.classes, variable, self.summand._replace(term=SQUARE))
            lags.require_pairs(squares[0], source)
            raise DataError(
                f"The pairs of {source.labels.name!r} hold only zeros, which have no relative "
                "difference."
            )
        lags.require_pairs(bins.pairs, source)
        return bins

    def or_empty(self, source: PairSource, lags: Lags, variable: Variable) -> Bins:
        """Estimate the semivariance in every lag class, even if no class has pairs."""
        sums = source.sums(lags.classes, variable, self.summand)
        sums = self.summand.mirrored(sums) if lags.classes.mapped else sums
        counts = self.summand.pairs(sums)
        pairs = np.where(counts > 0, counts, np.nan)
        squares = sums[2] / np.where(sums[0] > 0, sums[0], np.nan)
        if self.name == "cressie":
            squares = squares**4 / (0.457 + 0.494 / pairs)
        elif self.name == "trimmed":
            dropped = np.floor(self.trim * sums[0] * (1 + 1e-12))
            ranks = np.column_stack([dropped, sums[0] - dropped])
            kept = np.diff(_sums_of_smallest(ranks, source, lags.classes, variable))[:, 0]
            squares = kept / (pairs * _gaussian_share(dropped / pairs))
        bins = lags.bins(sums, counts, squares / 2, source)
        if self.name == "correlogram":
            return as_correlogram(bins, sums, source, variable)
        return as_relative(bins, source, variable) if self.name == "pairwise_relative" else bins

    def empty(self, source: PairSource, lags: Lags) -> Bins:
        """Return bins without pairs."""
        sums, missing = self.summand.zeros(lags.classes), np.full(lags.classes.size, np.nan)
        return replace(
            lags.bins(sums, sums[0], missing, source),
            correlation=missing if self.name == "correlogram" else None,
            relative_semivariance=missing if self.name == "pairwise_relative" else None,
        )

    def check_variable(self, drift: object, indicator: object) -> None:
        """Refuse residuals or indicators, if they do not suit the estimator."""
        if indicator is not None and self.name in ("cressie", "trimmed"):
            raise OptionError(
                f"An indicator has no outliers, and estimator={self.name!r} would take its rare "
                "changes for them. Leave the estimator out."
            )
        if self.name == "pairwise_relative" and (drift is not None or indicator is not None):
            raise OptionError(
                "A pairwise relative variogram is of amounts, not of residuals or indicators. Use "
                "estimator='correlogram'."
            )


def parse_estimator(estimator: Any, trim: Any, columns: ColumnSources) -> Estimator:
    """Interpret the ``estimator`` and ``trim`` arguments, for samples with these columns."""
    name = str(estimator).lower().replace("-", "_")
    if (name := _OTHER_NAMES.get(name, name)) not in ESTIMATORS:
        raise OptionError(unknown("estimator", estimator, ESTIMATORS))
    summand = Summand(_TERMS.get(name, SQUARE), WEIGHT in columns, HOLE in columns)
    if name != "trimmed":
        if trim is not None:
            raise OptionError("trim needs estimator='trimmed'.")
        return Estimator(name, summand=summand)
    if summand.weighted:
        raise OptionError("The trimmed mean takes no weights. Use estimator='cressie'.")
    share = _DEFAULT_TRIM if trim is None else as_number("trim", trim)
    if not 0 <= share < 0.499:
        raise OptionError(
            f"trim is the share dropped at each end: from 0 to below 0.5, not {trim}."
        )
    return Estimator(name, share, summand)


def _gaussian_share(trim: Array) -> Array:
    """Return what is left of a sum of squared Gaussian values, on average, by trimming it."""
    # x times the density of chi-squared with 1 degree of freedom is the density with 3.
    ends = scipy.special.chdtri(1, np.array([trim, 1 - trim]))
    return np.subtract(*scipy.special.chdtr(3, ends))


def _sums_of_smallest(
    ranks: Array, source: PairSource, classes: Classes, variable: Variable
) -> Array:
    """Sum the `ranks` smallest squared differences of each class, without storing them."""
    buckets = int(np.clip(_BUCKETS_IN_ALL // ranks.size, 16, 2048))
    least, most = np.zeros(ranks.shape), np.full(ranks.shape, np.finfo(np.float64).max)
    sums, remaining = np.zeros(ranks.shape), ranks.copy()
    while (remaining > 0).any():
        spans = windows(np.where(remaining > 0, least, np.inf), most, buckets)
        task = functools.partial(_histograms, classes, spans, (*ranks.shape, buckets))
        parts = source.map(task, classes.reach, variable, 4 * ranks.size * buckets)
        found = functools.reduce(merge, parts)
        below = found[..., COUNT].cumsum(axis=-1) <= remaining[..., None]
        sums += (found[..., TOTAL] * below).sum(axis=-1)
        remaining -= (found[..., COUNT] * below).sum(axis=-1)
        # The rest lie in the first bucket that is not below.
        split = np.take_along_axis(found, below.argmin(axis=-1)[..., None, None], -2)[..., 0, :]
        least, most = (np.where(remaining > 0, split[..., end], 0) for end in (LEAST, MOST))
        converged = (most - least) * remaining <= _PRECISION * sums
        sums += converged * remaining * (least + most) / 2
        remaining[converged] = 0
    return sums


def _histograms(
    classes: Classes, spans: NDArray[np.int64], shape: tuple[int, ...], pairing: Pairing
) -> Array:
    histograms = empty_histograms(shape)
    for pairs in list_pairs(classes, pairing):
        tally(pairs, spans, histograms)
    return histograms
