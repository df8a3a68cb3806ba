"""The combinations of features that `krige`, `cross_validate` and `simulate` refuse."""

from typing import NamedTuple

from xgeostat.errors import DataError, GeostatError, ModelError, OptionError


class Refusal(NamedTuple):
    """Two lists of features, parted by commas: none of the first goes with any of the second."""

    first: str
    second: str
    #: In it, {0} and {1} stand for the two features, and {First} and {Second} for them capitalized.
    message: str
    error: type[GeostatError] = OptionError


_NO_THRESHOLDS = "method='annealing', method='truncated_gaussian', method='plurigaussian'"
_NOT_GAUSSIAN = f"{_NO_THRESHOLDS}, method='sequential_indicator'"
_GAUSSIAN = "method='turning_bands', method='cholesky', method='sequential_gaussian'"
_NO_USE = "{0} has no use for {1}, unlike 'turning_bands'. Leave it out."
_NOT_FITTED = (
    "This {0} does not go with what was fitted. Leave it out or, to use the variogram alone, pass "
    "the fit's .model."
)
_OF_DRIFT = "the extra 'drift', the extra 'coefficients'"
_LINEAR = f"{_OF_DRIFT}, the extra 'weights'"
_OF_SILL = "the extra 'slope_of_regression', the extra 'efficiency'"
_OF_MODEL = f"{_OF_SILL}, the extra 'lagrange_multiplier'"
_OF_WEIGHTS = f"{_OF_MODEL}, the extra 'negative_weight_sum'"

#: Every combination that is refused. The manual's table is tested against this one.
REFUSED = (
    Refusal(
        "inverse distance weighting",
        "simulation, cokriging, drift=, a prior, error_variance=, classes=, soft=, scaling=, "
        f"anisotropy=, {_OF_DRIFT}, the extra 'indicator_variance', {_OF_MODEL}",
        "{First} has no variogram, which {1} needs. Give another model=, or none.",
    ),
    Refusal(
        "support=",
        "indicator=, classes=, redraw=, a fit with a transform, a fit to counts, " + _NOT_GAUSSIAN,
        "A mean over an area says nothing exact of the classes, indicators or scores within it, so "
        "it does not go with {1}.",
    ),
    Refusal(
        "support=",
        "inverse distance weighting, cokriging, a space-time model, a generalized covariance, "
        "extras=, a diagnostic, min_groups, anisotropy=",
        "Means over cells or polygons do not go with {1}.",
    ),
    Refusal(
        "co-simulation",
        _NOT_GAUSSIAN,
        "{1} draws one variable. For a list of them use method='turning_bands'.",
    ),
    Refusal(
        "co-simulation",
        "a series",
        "A list of variables is simulated for one step. Select each, and give it its own seed.",
    ),
    Refusal(
        "co-simulation",
        "a collocated variable",
        "A variable that only the target has needs no simulation. Give it as drift=, or give some "
        "of its cells as points in secondary=.",
    ),
    Refusal(
        "co-simulation",
        "redraw=",
        "redraw= draws the tied scores of one variable, without regard to any other. Leave it out.",
    ),
    Refusal(
        "co-simulation",
        "min_groups, high_grade",
        "{1} is for the first variable of a cokriging, and here each is the first in turn.",
    ),
    Refusal(
        "method='sequential_indicator'",
        "search passes",
        "{0} draws each node from its nearest earlier ones. Give neighbors= a count.",
    ),
    Refusal(
        _GAUSSIAN,
        "weights=",
        "{0} takes no histogram from the samples, and so has no use for weights=. Give them to "
        "nscore(weights=), and simulate its scores.",
    ),
    Refusal(
        "cokriging",
        "indicator=, quantiles=, thresholds=, censored=, weights=, classes=, min_class_size=, "
        "scaling=, extras=, a fit, a prior",
        "{Second} does not go with cokriging. Leave it out, or name one variable.",
    ),
    Refusal(
        "cokriging",
        "a space-time model",
        "Cokriging needs an xg.Coregionalization, not a space-time model.",
        ModelError,
    ),
    Refusal(
        "a collocated variable",
        "blocks",
        "A collocated value is that of a point, and does not go with blocks.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "a space-time model",
        "A space-time model is for Gaussian fields, and {0} draws none.",
    ),
    Refusal(
        "method='turning_bands', method='sequential_gaussian'",
        "a product in space and time",
        "{0} adds fields up, and so cannot follow the product in the model. Use method='cholesky', "
        "or an xg.Metric or xg.Sum model.",
    ),
    Refusal(
        "block=, discretization=, scaling=",
        "a space-time model",
        "{0} does not go with a space-time model. Leave it out.",
    ),
    Refusal(
        _GAUSSIAN,
        "indicator=",
        "{0} has no use for indicator=, unlike 'sequential_indicator'. Leave it out.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "drift=, error_variance=, redraw=, block=, discretization=, scaling=",
        _NO_USE,
    ),
    Refusal(
        f"method='cholesky', method='sequential_gaussian', {_NOT_GAUSSIAN}", "anisotropy=", _NO_USE
    ),
    Refusal("method='annealing'", "neighbors=", _NO_USE),
    Refusal(
        "method='sequential_indicator'",
        "a continuous neighbourhood",
        "{0} draws each node from its nearest earlier ones, and has no patches to blend. Give "
        "neighbors= a count.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "a fit, a prior",
        "{Second} describes a Gaussian field, and {0} draws none. Use 'turning_bands'.",
    ),
    Refusal(
        _NO_THRESHOLDS,
        "indicators of thresholds",
        "Thresholds are for method='sequential_indicator'. {0} takes only indicator='categories'.",
    ),
    Refusal(_NOT_GAUSSIAN, "polygons", "{0} simulates points and cells, not polygons."),
    Refusal(
        "drift=, error_variance=, redraw=, scaling=, neighbors=, support=, search passes",
        "an unconditional simulation",
        "{0} is for conditioning on samples, and this simulation is unconditional.",
    ),
    Refusal(
        "redraw=",
        "a series",
        "redraw= needs the scores of one step, as nscore gives them for it alone.",
    ),
    Refusal(
        "scaling=",
        "indicator=, classes=, a fit, a prior",
        "scaling= multiplies a variogram of the values, and cannot go with {1}.",
    ),
    Refusal(
        "a fit",
        "indicator=",
        "A fit describes the values, not their indicators. For the probability of exceeding some "
        "values, give thresholds= instead of indicator=.",
    ),
    Refusal(
        "error_variance=",
        "indicator=",
        "error_variance is in the data's units, and says nothing exact about an indicator.",
    ),
    Refusal(
        "censored=",
        f"categories, a fit to counts, redraw=, an unconditional simulation, {_NOT_GAUSSIAN}",
        "censored= does not go with {1}. Leave it out.",
    ),
    Refusal(
        "censored values",
        "inverse distance weighting, an automatic fit, a regression, an unbounded model, "
        "support=, classes=, scaling=, anisotropy=, the extra 'weights'",
        "Kriging from limits and intervals does not go with {1}. Use a model with a sill or the "
        "result of fit_likelihood, with any drift; or indicator=.",
    ),
    Refusal(
        "censored values",
        "no model",
        "The automatic fit would take the limits for values. Give model=, such as the result of "
        ".geo.fit_likelihood(censored=...), or thresholds as in indicator=[1, 5].",
    ),
    Refusal("nonnegative=", "categories", "nonnegative=True means nothing for categories."),
    Refusal(
        "a prior", "indicator=", "A GaussianPrior is for the drift of values, not of indicators."
    ),
    Refusal(
        "a regression",
        f"indicator=, cokriging, support=, an unconditional simulation, {_NOT_GAUSSIAN}",
        "A Regression learns the values of one variable at points, and does not go with {1}. Give "
        "its predictions as a raster in mean= or drift= instead.",
    ),
    Refusal(
        "a known mean",
        "drift=",
        "mean= says that the mean is known, and drift= that it is not: give one.",
    ),
    Refusal(
        "mean=",
        "an unbounded model",
        "Kriging about a known mean needs a covariance, and {model} is unbounded. Use a model with "
        "a sill, or {instead}.",
        ModelError,
    ),
    Refusal(
        _OF_DRIFT,
        "a generalized covariance",
        "{model} filters out the drift, and leaves no way to estimate it.",
        ModelError,
    ),
    Refusal(
        _OF_SILL,
        "an unbounded model",
        "{First} compares the kriging variance with the sill, and {model} has none.",
        ModelError,
    ),
    Refusal(
        "the extra 'lagrange_multiplier'",
        "a generalized covariance",
        "{model} is known only up to even powers, and so is its Lagrange multiplier.",
        ModelError,
    ),
    Refusal(
        _OF_WEIGHTS,
        "a fit with a transform, an automatic fit, a posterior",
        "{First} is that of one linear estimate, which {1} does not give. Pass the fit's .model.",
    ),
    Refusal(
        "anisotropy=",
        "a space-time model, a generalized covariance, a family to fit, "
        "a coregionalization to fit, no model and no ratio",
        "anisotropy= does not go with {1}. Give a variogram in space with the ranges along the "
        "axes, such as xg.Spherical(sill=1, range=(100, 20)); or a ratio, and no model.",
    ),
    Refusal(
        "an extended space",
        f"support=, method='turning_bands', {_NOT_GAUSSIAN}",
        "An xg.Extended model does not go with {1}. It is for samples at points, which "
        "method='sequential_gaussian' or 'cholesky' simulate. Its .spatial has no covariates.",
        ModelError,
    ),
    Refusal(
        "the extra 'coefficients'",
        "a known mean, a space-time model",
        "Coefficients are those of an unknown drift in space, and do not go with {1}. The extra "
        "'drift' does.",
    ),
    Refusal("high_grade", "categories", "Categories have no high grades."),
    Refusal(
        f"{_LINEAR}, {_OF_WEIGHTS}",
        "indicator=, classes=",
        "{First} is that of one linear estimate, which indicator= and classes= do not give. For "
        "one indicator, krige it as a variable of 0 and 1.",
    ),
    Refusal(_LINEAR, "cross-validation", "Cross-validation does not give {0}."),
    Refusal(
        "the extra 'weights'",
        "a grid",
        "Weights are given for points and polygons, and the target is a grid.",
    ),
    Refusal(
        "classes=",
        "blocks",
        "classes= cannot be used with blocks, because the samples show only how points vary in a "
        "class. Use drift=xg.Categorical({classes}) instead.",
    ),
    Refusal(
        "soft=",
        "a space-time model, an extended space",
        "Soft data are cokriged under a model in space alone, and not under {1}.",
    ),
    Refusal(
        "Student's copula",
        "blocks",
        "Under Student's copula the variance within a block is uncertain too. Simulate small "
        "cells, and average those.",
    ),
    Refusal(
        "Student's copula",
        "censored values",
        "censored= needs a Gaussian field. Fit a Gaussian copula, with censored= too.",
    ),
    Refusal("drift=", "a fit with another drift", _NOT_FITTED),
    Refusal("mean=", "a fit with another mean", _NOT_FITTED),
    Refusal("classes=", "a fit", _NOT_FITTED),
    Refusal("extras=", "a fit with a transform, an automatic fit, a posterior", _NOT_FITTED),
    Refusal(
        "a fit to counts",
        "a series",
        "A fit to counts holds the latent field of one step. Select that step.",
    ),
    Refusal(
        "a fit to counts",
        "domains",
        "A fit to counts holds one latent field. Fit and krige each domain on its own.",
    ),
    Refusal(
        "a fit to counts",
        "min_groups, high_grade, the extra 'group_count'",
        "A fit to counts kriges its latent field, which has no groups or grades for {1}.",
    ),
    Refusal(
        "draws of a latent field",
        "cross-validation",
        "The draws of a latent field cannot be cross-validated, for each has seen all the counts. "
        "Give the posterior itself, or its plug_in().",
    ),
    Refusal("error_variance=", "a fit with a transform", _NOT_FITTED),
    Refusal(
        "thresholds=, the quantiles of a fit",
        "transformed data",
        "{name!r} is transformed. Give quantiles= and thresholds= to back_transform.",
    ),
    Refusal(
        "a fit with a transform",
        "transformed data",
        "{name!r} is transformed already, and the fit has a transform of its own. Give it the "
        "values in their own units.",
        DataError,
    ),
    Refusal(
        "a fit with a transform, an automatic fit, a posterior, thresholds=, "
        "the quantiles of a fit",
        "cross-validation of blocks",
        "With blocks, only a fit's .model can be cross-validated.",
    ),
    Refusal(
        "support=",
        "cross-validation of blocks",
        "Cross-validation kriges each area of the data itself. Leave out block=.",
    ),
    Refusal(
        "cross-validation",
        "blocks that differ",
        "Cross-validation needs blocks of one size, which these cells are not.",
    ),
    Refusal(
        "a fit with a transform",
        "blocks that differ, blocks kriged under a posterior",
        "In the data's units, means can be had only over blocks of one size, not over polygons, "
        "and under one variogram. Simulate small cells, and average those.",
    ),
    Refusal(
        "a generalized covariance to fit",
        "a series",
        "'generalized_covariance' is fitted to one step. Select it, and pass its model on.",
    ),
)
