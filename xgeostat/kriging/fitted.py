"""Letting a fit or a posterior say which kind of kriging is meant."""

from dataclasses import replace

import numpy as np

from xgeostat.errors import DataError, OptionError
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.law import Latent, Law
from xgeostat.kriging.method import Method, check_model
from xgeostat.kriging.mixture import Mixture
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.kriging.request import Request
from xgeostat.kriging.transformed import variance_within
from xgeostat.spatial.blocks import Blocks, EqualBlocks
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import named_variables
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.staleness import checksum
from xgeostat.spatial.transformed import read_record
from xgeostat.variography.indicators import read_quantiles, read_thresholds


def under_law(method: Method, request: Request, samples: Samples) -> Method:
    """Give a method the drift, the models and the transforms of the request's law, if any."""
    if (law := request.law) is None:
        return method
    _check_options(law, method, request, samples)
    quantiles, thresholds = read_quantiles(request.quantiles), read_thresholds(request.thresholds)
    mixed = law.is_transformed or len(law.components) > 1
    if mixed or len(quantiles) or len(thresholds):
        mixture = Mixture(law, quantiles, thresholds, bool(request.nonnegative))
        method = replace(method, coding=mixture)
    method = replace(
        method,
        law=law,
        drift=law.drift,
        models=tuple(component.model for component in law.components),
        means=() if law.mean is None else (law.mean,),
    )
    check_model(law.model, method, samples)
    if isinstance(law.mean, GaussianPrior) and not law.latent:
        _check_space(law, samples)
    return with_known_drift(method, samples) if law.latent else method


def _check_options(law: Law, method: Method, request: Request, samples: Samples) -> None:
    drift = replace(method.drift, degree=method.drift.degree or 0)
    stray = {
        "drift": method.drift and drift != law.drift,
        "mean": method.means and method.means != (law.mean,),
        "classes": method.classes,
        "extras": method.extras and (law.is_transformed or len(law.components) > 1),
        "error_variance": request.error_variance is not None and law.is_transformed,
    }
    for name, given in stray.items():
        if given:
            raise OptionError(
                f"This {name}= does not go with what was fitted. Leave it out or, to use the "
                "variogram alone, pass the fit's .model."
            )
    if not read_record(samples.attrs):
        return
    if request.quantiles is not None or request.thresholds is not None:
        raise OptionError(
            f"{samples.name!r} is transformed. Give quantiles= and thresholds= to back_transform."
        )
    if law.is_transformed:
        raise DataError(
            f"{samples.name!r} is transformed already, and the fit has a transform of its own. "
            "Give it the values in their own units."
        )


def _check_space(law: Law, samples: Samples) -> None:
    """Refuse samples for which the drift's coefficients would mean something else."""
    if law.terms.polynomials.size > 1 and law.terms.space != samples.space:
        raise DataError(
            "The fitted drift is in another local projection than is needed here. Project the "
            "data to a planar CRS, and fit it again."
        )


def with_known_drift(method: Method, samples: Samples) -> Method:
    """Take the law's coefficients, rather than estimate them from each target's neighbours."""
    assert method.law is not None
    _check_space(method.law, samples)
    return replace(method, means=(method.law.known_drift(),))


def for_blocks(method: Method, blocks: Blocks | None, samples: Samples) -> Method:
    """Let a transform allow for the change of support."""
    coding = method.coding
    if not (blocks and isinstance(coding, Mixture) and coding.law.is_transformed):
        return method
    within = variance_within(blocks, coding.law.components[0].model)
    if within is None or not isinstance(blocks, EqualBlocks) or len(method.models) > 1:
        raise OptionError(
            "In the data's units, means can be had only over blocks of one size, not over "
            "polygons, and under one variogram. Simulate small cells, and average those."
        )
    within += _drift_within(coding.law, blocks, samples)
    return replace(method, coding=replace(coding, within=within))


def _drift_within(law: Law, blocks: EqualBlocks, samples: Samples) -> float:
    """Return the variance of the polynomial drift within a block, on average over the samples."""
    if (count := law.terms.polynomials.size) == 1:
        return 0.0
    places, own = samples.coordinates[:, :: 1 + len(samples) // 500], law.components[0]
    terms = (law.terms.polynomials_at(places + point[:AXES]) for point in blocks.pattern)
    return float(np.var([own.coefficients[:count] @ rows for rows in terms], axis=0).mean())


def latent_samples(data: Labelled, samples: Samples, latent: Latent, method: Method) -> Samples:
    """Return what stands for the counts, if they are those that were fitted."""
    if checksum(samples) != latent.checksum:
        raise DataError(
            f"A fit to counts holds the hidden field at their locations, and these samples of "
            f"{samples.name!r} are not the ones that it was fitted to. Fit it to them."
        )
    if lacking := [
        field.name for field in method.fields if field.name not in named_variables(data)
    ]:
        raise DataError(f"The fit has {lacking[0]!r} in its drift, and the data lacks it.")
    if samples.space != latent.samples.space:
        raise OptionError(
            "In longitude and latitude, an isotropic fit to counts needs an isotropic search."
        )
    return replace(
        latent.samples, name=samples.name, attrs=samples.attrs, values=np.zeros(len(latent.samples))
    )
