"""Kriging under a fitted process, which brings its drift, models and transform."""

from dataclasses import replace

import numpy as np

from xgeostat.data.blocks import Blocks, EqualBlocks
from xgeostat.data.samples import Samples
from xgeostat.data.scores import checksum
from xgeostat.drift.prior import GaussianPrior
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.fitting.process import FittedProcess, LatentField
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.method import Method, check_model
from xgeostat.kriging.outputs.adapted import Adapted
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.spec import KrigingSpec, check_combination
from xgeostat.kriging.transformed import variance_within
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables
from xgeostat.variography.indicators import parse_quantiles, parse_thresholds


def with_fitted_process(
    process: FittedProcess, method: Method, spec: KrigingSpec, samples: Samples
) -> Method:
    """Give a method the drift, the models and the transforms of a fit or a posterior."""
    drift = replace(method.drift, degree=method.drift.degree or 0)
    flags = {
        "a fit with another drift": drift != process.drift,
        "a fit with another mean": method.means != (process.mean,),
        "transformed data": find_record(samples.attrs),
    }
    check_combination(spec.features() | {name for name in flags if flags[name]}, name=samples.name)
    if process.censored and spec.censored is None and spec.honours_samples and len(samples):
        warn(
            f"The fit had {process.censored} censored sample(s), but here all values of "
            f"{samples.name!r} count as exact. Give censored= as for the fit, or censored=False."
        )
    quantiles, thresholds = parse_quantiles(spec.quantiles), parse_thresholds(spec.thresholds)
    mixed = process.is_transformed or len(process.components) > 1
    wanted = quantiles, thresholds, bool(spec.nonnegative)
    if process.adaptation:
        method = replace(method, coding=_adapted(Adapted(process, *wanted), spec))
    elif mixed or len(quantiles) or len(thresholds):
        method = replace(method, coding=Mixture(process, *wanted))
    method = replace(
        method,
        process=process,
        drift=process.drift,
        models=process.models,
        means=() if process.mean is None else (process.mean,),
    )
    check_model(process.model, method, samples)
    if isinstance(process.mean, GaussianPrior) and not process.latent:
        _check_space(process, samples)
    return with_known_drift(method, samples) if process.latent else method


def _adapted(coding: Adapted, spec: KrigingSpec) -> Adapted:
    if not spec.validating:
        return replace(coding, purpose="simulate" if spec.simulating else "krige")
    # The bias is that of the gaps which the fit was made for, and no sample lies in those.
    process = replace(coding.process, adaptation=replace(coding.adaptation, bias=0.0))
    return replace(coding, process=process, purpose="leave out" if spec.folds is None else "krige")


def _check_space(process: FittedProcess, samples: Samples) -> None:
    """Refuse samples for which the drift's coefficients would mean something else."""
    if process.terms.polynomials.size > 1 and process.terms.space != samples.space:
        raise DataError(
            "The fitted drift is in another local projection than is needed here. Project the "
            "data to a planar CRS, and fit it again."
        )


def with_known_drift(method: Method, samples: Samples) -> Method:
    """Take the fitted coefficients, rather than estimate them from each target's neighbours."""
    assert method.process is not None
    _check_space(method.process, samples)
    return replace(method, means=(method.process.known_drift(),))


def for_blocks(method: Method, blocks: Blocks | None, samples: Samples) -> Method:
    """Let a fit's transform allow for the change of support."""
    coding = method.coding
    if not (isinstance(blocks, EqualBlocks) and isinstance(coding, Mixture)):
        return method
    if not coding.process.is_transformed:
        return method
    transform = coding.process.components[0].transform
    if coding.process.censored and transform and (coding.thresholds == transform._limits[0]).any():
        warn(
            f"Some point of every block is taken to pass the least value of {samples.name!r}, "
            "so the block's mean does so for certain. Give a threshold above it."
        )
    within = variance_within(blocks, coding.process.components[0].model) or 0.0
    within += _drift_within(coding.process, blocks, samples)
    return replace(method, coding=replace(coding, within=within))


def _drift_within(process: FittedProcess, blocks: EqualBlocks, samples: Samples) -> float:
    """Return the variance of the polynomial drift within a block, on average over the samples."""
    if (count := process.terms.polynomials.size) == 1:
        return 0.0
    coordinates, first = samples.coordinates[:, :: 1 + len(samples) // 500], process.components[0]
    terms = (process.terms.polynomials_at(coordinates + point[:AXES]) for point in blocks.pattern)
    return float(np.var([first.coefficients[:count] @ rows for rows in terms], axis=0).mean())


def latent_samples(
    data: Labelled, samples: Samples, latent: LatentField, method: Method
) -> Samples:
    """Return the locations of the latent field in place of the counts that it was fitted to."""
    if checksum(samples) != latent.checksum:
        raise DataError(
            f"A fit to counts holds the latent field at their locations, and these samples of "
            f"{samples.name!r} are not the ones that it was fitted to. Fit it to them."
        )
    variables = named_variables(data)
    if lacking := [each.name for each in method.covariates if each.name not in variables]:
        raise DataError(f"The fit has {lacking[0]!r} in its drift, and the data lacks it.")
    if samples.space != latent.samples.space:
        raise OptionError(
            "In longitude and latitude, an isotropic fit to counts needs an isotropic search."
        )
    zeros = np.zeros(len(latent.samples))
    return replace(latent.samples, name=samples.name, attrs=samples.attrs, values=zeros)
