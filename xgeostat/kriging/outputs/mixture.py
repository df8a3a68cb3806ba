"""Kriging under a fit or a posterior: a row per component, mixed in the data's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.results import (
    Layers,
    Output,
    estimate_attributes,
    quantile_layers,
    squared_attributes,
    value_attributes,
)
from xgeostat.data.samples import Reducible, Samples
from xgeostat.errors import DataError, warn
from xgeostat.fitting.families import FAMILIES
from xgeostat.fitting.process import LOCATION, FittedProcess
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kriging.outputs.student import prior_scale, scale_given
from xgeostat.kriging.outputs.values import Summary
from xgeostat.margins import Margin, Transform
from xgeostat.margins.distribution import Distribution, distribution, exceedance
from xgeostat.margins.student import RandomScale
from xgeostat.tiling.graph import Arrays


@dataclass(frozen=True, eq=False)
class Mixture:
    """Codes the samples as the scores of each component of a fitted process."""

    process: FittedProcess
    quantiles: Array
    thresholds: Array
    nonnegative: bool
    #: The mean semivariance within a block.
    within: float = 0.0
    layers = None

    def encode(self, samples: Samples) -> Array:
        """Return each component's field at the samples."""
        components = self.process.components
        if self.process.latent:
            latent = np.array([component.latent for component in components])
            means = self.process.known_drift().at(samples.coordinates, samples.columns)[1]
            return means + latent[:, samples.columns[LOCATION]]
        # As in the fit, measurements at one location are averaged before any transform.
        duplicates = find_duplicates(samples)
        samples = replace(samples, values=duplicates.average(samples.values)[duplicates.locations])
        return np.array([_scores(component.transform, samples) for component in components])

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the mean, the variance, and what else is wanted of the distribution."""
        samples = described(samples, self.process)
        _warn_if_heavy_tailed(self.process, samples.name)
        outputs = {
            "estimate": Output(dtype, estimate_attributes(samples, "expected value")),
            "variance": Output(dtype, squared_attributes(samples, "conditional variance")),
        }
        if self.process.is_transformed:
            outputs["median"] = Output(dtype, value_attributes(samples, "median"))
        if len(self.quantiles):
            layers = quantile_layers(self.quantiles)
            outputs["quantiles"] = Output(dtype, value_attributes(samples, "quantiles"), layers)
        if len(self.thresholds):
            layers = Layers("threshold", self.thresholds, value_attributes(samples, "threshold"))
            name = samples.attrs["long_name"] if self.process.latent else samples.name
            attrs = {"long_name": f"probability of {name} > threshold", "units": "1"}
            outputs["exceedance"] = Output(dtype, attrs, layers)
        return outputs

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Return the `mixer`, which needs the samples only for a random scale."""
        return self.mixer(self.scale(samples))

    def scale(self, samples: Samples) -> RandomScale | None:
        """Return what some samples, or none, say of the scale of Student's copula."""
        if not self.process.is_student:
            return None
        if not len(samples):
            return prior_scale(self.process)
        return scale_given(self.process, samples, self.encode(samples))

    def mixer(self, scale: RandomScale | None = None) -> Summary:
        """Find the thresholds among each component's scores."""
        transforms = [component.transform for component in self.process.components]
        shared = {each: distribution(each, self.within) for each in transforms if each}
        margins = [shared[transform] for transform in transforms if transform]
        levels = [[each.level(limit) for each in margins] or [limit] for limit in self.thresholds]
        margins = margins[:1] if len(shared) == 1 else margins
        wanted = self.quantiles, np.array(levels), self.nonnegative
        return Mixer(margins, transforms, *wanted, scale or _FixedScale()).summarize


def _warn_if_heavy_tailed(process: FittedProcess, name: str) -> None:
    margins = (each.transform for each in process.components if isinstance(each.transform, Margin))
    if any(margin._lacks_moment(2, np.array([-2.0, 2.0]), np.ones(2)).any() for margin in margins):
        warn(
            f"The margin of {name!r} has so heavy a tail that, away from the samples, the variance "
            "and even the mean may not exist. They are NaN there: use the median and quantiles=."
        )


def described(samples: Samples, process: FittedProcess | None) -> Samples:
    """Label counts as their rate or prevalence, which is what results hold."""
    if not (process and process.latent):
        return samples
    name = samples.attrs.get("long_name", samples.name)
    family = FAMILIES[process.latent.family]
    units: dict[Any, Any] = (
        {} if family.option else {k: v for k, v in samples.attrs.items() if k == "units"}
    )
    return replace(samples, attrs={"long_name": f"{family.quantity} of {name}", **units})


def _scores(transform: Transform | None, samples: Samples) -> Array:
    scores = samples.values if transform is None else transform._forward(samples.values)
    if (outside := ~np.isfinite(scores)).any():
        raise impossible_values(samples.name, samples.values[outside], transform)
    return scores


def impossible_values(name: str, values: Array, transform: Transform | None) -> DataError:
    """Return the error for values that a fitted transform gives no scores."""
    return DataError(
        f"{len(values)} value(s) of {name!r}, such as {values[0]:g}, cannot occur under the fitted "
        f"{transform}. Fit it to these samples."
    )


class _FixedScale:
    """Gaussian errors, in the terms of a `RandomScale`."""

    quantile, exceedance = staticmethod(scipy.special.ndtri), staticmethod(exceedance)

    def nodes(self) -> list[tuple[float, float]]:
        return [(1.0, 1.0)]


@dataclass(frozen=True, eq=False)
class Mixer:
    """Mixes the components' kriged scores, a row for each, into one distribution per target."""

    #: Empty without a transform, one if all components share it, and otherwise one for each.
    margins: list[Distribution]
    transforms: list[Any]
    quantiles: Array
    #: The scores of the thresholds: a row for each, and a column per component or one for all.
    levels: Array
    nonnegative: bool
    scale: RandomScale | _FixedScale

    def summarize(self, estimates: Array, variances: Array, coordinates: Array) -> Arrays:
        """Return the mean and variance of the mixture, and any quantiles and exceedances."""
        weights, factors = zip(*self.scale.nodes(), strict=True)
        nodes = [_mixed(*self._moments(estimates, factor * variances)) for factor in factors]
        mean, variance = nodes[0]
        if len(nodes) > 1:
            means, spreads = np.stack(nodes, axis=1)
            mean, variance = _mixed(means, spreads, weights)
        found = {
            "estimate": np.maximum(mean, 0) if self.nonnegative else mean,
            "variance": variance,
        }
        if quantiles := [self._quantile(share, estimates, variances) for share in self.quantiles]:
            found["quantiles"] = np.array(quantiles)
        if chances := [self._exceedance(row, estimates, variances) for row in self.levels]:
            found["exceedance"] = np.array(chances)
        if self.margins:
            found["median"] = self._quantile(0.5, estimates, variances)
        return found

    def _moments(self, means: Array, variances: Array) -> tuple[Array, Array]:
        if not self.margins:
            return means, variances
        shape = len(self.margins), -1
        rows = zip(self.margins, means.reshape(shape), variances.reshape(shape), strict=True)
        found = np.array([margin.moments(mean, variance) for margin, mean, variance in rows])
        return found[:, 0].reshape(means.shape), found[:, 1].reshape(means.shape)

    def _exceedance(self, levels: Array, means: Array, variances: Array) -> Array:
        check_interrupt()
        return self.scale.exceedance(levels[:, None], means, variances).mean(axis=0)

    def _quantile(self, probability: float, means: Array, variances: Array) -> Array:
        """Search between the components' quantiles: among scores, if they share a transform."""
        check_interrupt()
        quantiles = means + self.scale.quantile(probability) * np.sqrt(variances)
        if distinct := len(self.margins) > 1:
            pairs = zip(self.margins, quantiles, strict=True)
            quantiles = np.array([margin.value(scores) for margin, scores in pairs])

        def excess(at: Array, cells: Indices) -> Array:
            check_interrupt()
            if distinct:
                at = np.nan_to_num([each._forward(at) for each in self.transforms], nan=-np.inf)
            above = self.scale.exceedance(at, means[:, cells], variances[:, cells]).mean(axis=0)
            return 1 - above - probability

        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        if len(cells := np.flatnonzero(low < high)):
            from scipy.optimize.elementwise import find_root

            bracket = low[cells], high[cells]
            roots = find_root(excess, bracket, args=(cells,), tolerances={"fatol": 1e-10}).x
            # There is no root where the lowest quantile already has the probability.
            low[cells] = np.where(np.isnan(roots), low[cells], roots)
        return self.margins[0].value(low) if len(self.margins) == 1 else low


def _mixed(
    means: Array, variances: Array, weights: Sequence[float] | None = None
) -> tuple[Array, Array]:
    """Return the mean and the variance of a mixture, which has a row per part."""
    # Measured from one of them, equal values average to themselves.
    mean = means[0] + np.average(means - means[0], 0, weights)
    return mean, np.average(variances + (means - mean) ** 2, 0, weights)
