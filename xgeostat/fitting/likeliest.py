"""The likeliest model of one structure: its family, its nugget and any anisotropy.

The likelihood weighs the short lags as kriging needs them, and has no bins to be misled by.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import LEAST_FITTED_NUGGET
from xgeostat.fitting.anisotropy import FALSE_ALARMS, STRETCHES, from_metric, make_structure
from xgeostat.fitting.composite_likelihood import Groups, TrialModel, evaluate
from xgeostat.fitting.optimizer import least_value, minimize_deviance
from xgeostat.fitting.population import Population
from xgeostat.kernels.blas import single_threaded
from xgeostat.models import Bounded, Exponential, Matern, Model, Nugget, Spherical
from xgeostat.models.scaling import with_total_sill

#: The standard deviations of the normal priors on the log range, and on its axes' log ratios.
_RANGE_PRIOR, _RATIO_PRIOR = 2.0, 1.5
#: The likelihood hardly tells a long range with a high sill from a shorter one. A total sill beyond
#: so many times the samples' variance costs so much deviance, times the logarithm of the excess.
_USUAL_SILL, _SILL_PRICE = 1.5, 8.0
#: The deviance that each doubling of the Matérn order must gain: too smooth a model does more harm
#: than too rough a one.
_SMOOTHNESS_PRICE = 2.0
#: The deviance that a structure rarely gains over a pure nugget on noise.
_SIGNIFICANT_STRUCTURE = 9.0
#: The limits of a candidate's parameters. The range's is `_LONGEST` times the data's diagonal.
_LEVEL_LIMITS, _ROOT_LIMITS, _STRETCH_LIMITS, _LONGEST = (-25, 10), (0, 100), (-16, 16), 30
#: The logarithms of the factors by which a spherical structure's first range is varied.
_RANGE_STEPS = np.arange(-8, 3) / 10

#: Samples lie along a band if it is so many times as long as wide, and beyond that on a line.
_ELONGATED, _STRAIGHT = 3, 1e4

#: With fewer samples than this beyond the drift's terms, a variance is little more than a guess.
_FEW = 8

NO_STRUCTURE = (
    "The fit found no spatial structure: a pure nugget explains the samples about as well, so the "
    "map says little more than their mean."
)


def candidate_shapes(rough: bool) -> list[Bounded]:
    """List the candidate structures from rough to smooth."""
    orders = () if rough else (0.75, 1.0, 1.5, 2.5, 5.0)
    return [Spherical(scale=1), Exponential(scale=1), *(Matern(scale=1, nu=nu) for nu in orders)]


@dataclass(frozen=True)
class StructureFit:
    """A nugget and one structure, as fitted to some groups of samples."""

    groups: Groups
    shape: Bounded
    stretches: Array
    #: The logarithms of the semivariance at the unit lag and of the range, the root of the nugget's
    #: ratio to that semivariance, and then the amount of each stretch.
    parameters: Array
    deviance: float = math.inf

    @property
    def smoothness(self) -> float:
        """The doublings of the Matérn order away from that of a linear start."""
        return abs(math.log2(2 * getattr(self.shape, "nu", 0.5)))

    def trial(self, parameters: Array) -> TrialModel:
        """Return the model that some parameters stand for, in the units of the groups."""
        level, range_, root = math.exp(parameters[0]), math.exp(parameters[1]), parameters[2]
        unit = (self.shape._range_per_scale() / range_) ** 2
        sill = level / evaluate(self.shape, np.array([unit]))[0]
        sizes, axes = np.linalg.eigh(np.tensordot(parameters[3:], self.stretches, 1))
        metric = unit * (axes * np.exp(sizes)) @ axes.T
        nugget, known = level * root**2 + sill * LEAST_FITTED_NUGGET, self.groups.total_sill
        factor = 1.0 if known is None else known / self.groups.amplitude**2 / (nugget + sill)
        return TrialModel(self.shape, factor * nugget, factor * sill, metric)

    def cost(self, parameters: Array) -> tuple[float, Array]:
        """Return the deviance plus the priors' penalty, and its gradient."""
        trial = self.trial(parameters)
        try:
            slopes = self.groups.gradient(trial)
        except np.linalg.LinAlgError:
            return 1e12, np.zeros(len(parameters))
        gradient, penalty = np.zeros(len(parameters)), self._sill_penalty(trial)
        for index, step in enumerate(1e-6 * np.eye(len(parameters))):
            moved = self.trial(parameters + step)
            gradient[index] = 1e6 * (
                slopes.nugget * (moved.nugget - trial.nugget)
                + slopes.sill * (moved.sill - trial.sill)
                + np.vdot(slopes.metric, moved.metric - trial.metric)
                + (self._sill_penalty(moved) - penalty)
            )
        spreads = np.r_[np.inf, _RANGE_PRIOR, np.inf, [_RATIO_PRIOR] * len(self.stretches)]
        centres = np.eye(len(parameters))[1] * _usual_range(self.groups)
        if spacings := self.groups.hole_spacings:  # the ground may be as flat as its sampling is
            centres[3:4] = parameters[3:4].clip(0, 2 * math.log(spacings[1] / spacings[0]))
        away = (parameters - centres) / spreads
        return slopes.deviance + penalty + away @ away, gradient + 2 * away / spreads

    def _sill_penalty(self, trial: TrialModel) -> float:
        excess = math.log((trial.nugget + trial.sill) / (_USUAL_SILL * self.groups.variance))
        return _SILL_PRICE * (math.hypot(max(excess, 0), 0.2) - 0.2)  # smooth where it sets in

    def fitted(self, start: Array) -> "StructureFit":
        """Minimize the cost. The start is moved off a nugget of 0, where the gradient is 0."""
        start = np.pad(start, (0, 3 + len(self.stretches) - len(start)))
        start[2] = max(start[2], 0.1) * self.groups.has_nugget
        roots = _ROOT_LIMITS if self.groups.has_nugget else (0, 0)
        first = [_LEVEL_LIMITS, (-3, _longest_range(self.groups)), roots]
        limits = np.array(first + [_STRETCH_LIMITS] * len(self.stretches))
        starts = [start]
        if (
            isinstance(self.shape, Spherical)
            and (other := self._at_best_range(start))[1] != start[1]
        ):
            starts.append(other)
        size = self.groups.values.size
        found = (minimize_deviance(self.cost, each, limits, size) for each in starts)
        parameters, deviance = min(found, key=lambda each: each[1])
        return replace(self, parameters=parameters, deviance=deviance)

    def _at_best_range(self, start: Array) -> Array:
        """Scan the range about a start, since a spherical likelihood has many maxima in it."""

        def deviance(parameters: Array) -> float:
            try:
                return self.groups.deviance(self.trial(parameters))
            except np.linalg.LinAlgError:
                return math.inf

        return min(start + np.outer(_RANGE_STEPS, np.eye(len(start))[1]), key=deviance)

    def layered(self, reach: float, stretches: Array) -> "StructureFit":
        """Fit a vertical range too, from this isotropic one and a level range of `reach`.

        The likelihood has no slope toward a range that is far below the spacing of the holes.
        """
        trial, range_ = self.trial(self.parameters), max(math.log(reach), self.parameters[1])
        unit = (self.shape._range_per_scale() / math.exp(range_)) ** 2
        level = trial.sill * evaluate(self.shape, np.array([unit]))[0]
        flatness = 2 * (range_ - self.parameters[1])
        start = np.array([math.log(level), range_, math.sqrt(trial.nugget / level), flatness])
        return replace(self, stretches=stretches).fitted(start)

    def model(self) -> Model:
        """Return the fitted model in the data's units."""
        groups, trial = self.groups, self.trial(self.parameters)
        alike = not len(self.stretches)
        scales, angles = ((trial.metric[0, 0] ** -0.5,), {}) if alike else from_metric(trial.metric)
        ranges = [scale * groups.length * self.shape._range_per_scale() for scale in scales]
        others, variance = angles | self.shape._shape_parameters(), groups.amplitude**2
        negligible = self.parameters[2] < 1e-2 and not isinstance(self.shape, Matern)
        structure = make_structure(type(self.shape), variance * trial.sill, ranges, others)
        model = Nugget(0 if negligible else variance * trial.nugget) + structure
        return model if groups.total_sill is None else with_total_sill(model, groups.total_sill)


def fit_likeliest(population: Population, oriented: bool, rough: bool) -> tuple[Model, str | None]:
    """Return the likeliest model, and the text of any warning.

    Only an `oriented` model may be anisotropic, and a `rough` one is linear at the origin.
    """
    with single_threaded():
        best = search_structures(
            population.usual_groups(), shapes := candidate_shapes(rough), oriented
        )
        if fairer := population.fairer_groups(best.groups, best.trial(best.parameters)):
            best = search_structures(fairer, shapes, oriented)
        return best.model(), _warning(best)


def fit_groups(groups: Groups, shapes: list[Bounded], oriented: bool) -> tuple[Model, str | None]:
    """Return what `fit_likeliest` does, for given groups and shapes from rough to smooth."""
    with single_threaded():
        best = search_structures(groups, shapes, oriented)
        return best.model(), _warning(best)


def search_structures(groups: Groups, shapes: list[Bounded], oriented: bool) -> StructureFit:
    """Return the likeliest of some shapes, with any anisotropy that is significant."""
    dimensions = groups.coordinates.shape[-1]
    start = np.array([math.log(0.5), _usual_range(groups) - 1, 0.7])
    shape = next(
        (each for each in shapes if isinstance(each, Exponential)), shapes[len(shapes) // 3]
    )
    first = StructureFit(groups, shape, np.empty((0, dimensions, dimensions)), start)
    best = _best_shape(first.fitted(start), shapes)
    for stretches in STRETCHES.get(dimensions, {}).values() if oriented else ():
        wider = replace(best, stretches=np.vstack([best.stretches, stretches]))
        wider = wider.fitted(best.parameters)
        needed = scipy.special.chdtri(len(stretches), FALSE_ALARMS) * _inflation(wider)
        if groups.hole_spacings and stretches[0, 2, 2]:  # there isotropy has no better claim
            layered, needed = best.layered(2 * groups.hole_spacings[1], stretches), 0
            wider = min(wider, layered, key=lambda each: each.deviance)
        if best.deviance - wider.deviance > needed:
            best = _best_shape(wider, shapes)
    if oriented and (along := _along_the_layout(best)):
        best = _best_shape(along, shapes)
    return best


def _along_the_layout(best: StructureFit) -> StructureFit | None:
    """Return a clearly better fit in 2-D, if a start as elongated as the samples lie finds one.

    Along a road, an isotropic model sees only noise, and its likelihood has no slope to follow.
    """
    locations = best.groups.coordinates.reshape(-1, best.groups.coordinates.shape[-1])
    if locations.shape[1] != 2:
        return None
    sizes, axes = np.linalg.eigh(np.cov(locations.T))
    if not sizes[-1] / _STRAIGHT**2 < sizes[0] < sizes[-1] / _ELONGATED**2:
        return None
    (stretches,) = STRETCHES[2].values()
    amounts = np.tensordot(stretches, (axes * -np.log(sizes)) @ axes.T, 2) / 2
    start = np.r_[math.log(0.5), np.log(sizes).mean() / 2 + 1, 0.5, amounts]
    other = replace(best, stretches=stretches).fitted(start)
    needed = scipy.special.chdtri(len(stretches), FALSE_ALARMS) * _inflation(other)
    return other if best.deviance - other.deviance > needed else None


def _usual_range(groups: Groups) -> float:
    """Return the logarithm of a third of the widest group's diagonal."""
    return math.log(np.linalg.norm(np.ptp(groups.coordinates, axis=1), axis=1).max() / 3)


def _longest_range(groups: Groups) -> float:
    return _usual_range(groups) + math.log(3 * _LONGEST)


def _best_shape(known: StructureFit, shapes: list[Bounded]) -> StructureFit:
    """Try the other shapes, outward from one that is fitted, until they get clearly worse."""
    found, at = [known], shapes.index(known.shape)
    for onward in shapes[at + 1 :], shapes[:at][::-1]:
        last = known
        for shape in onward:
            found.append(last := replace(last, shape=shape).fitted(last.parameters))
            if last.deviance > min(each.deviance for each in found) + 6:
                break
    price = _SMOOTHNESS_PRICE * _inflation(min(found, key=lambda each: each.deviance))
    return min(found, key=lambda each: each.deviance + price * each.smoothness)


def _inflation(candidate: StructureFit) -> float:
    """Return the factor by which heavy tails make the deviance overstate its evidence."""
    return max((candidate.groups.kurtosis(candidate.trial(candidate.parameters)) - 1) / 2, 1)


def _warning(best: StructureFit) -> str | None:
    groups, trial = best.groups, best.trial(best.parameters)
    if (free := groups.values.size - np.count_nonzero(groups.drift.any(axis=1))) < _FEW:
        return (
            f"The fit had only {free} sample(s) beyond what the mean takes: too few to show any "
            "spatial structure, or to trust the variance. Give model= if one is known."
        )

    def as_noise(logarithm: float) -> float:
        return groups.deviance(trial._replace(nugget=math.exp(logarithm), sill=0.0))

    if least_value(as_noise, -12, 1) - groups.deviance(trial) < _SIGNIFICANT_STRUCTURE:
        return NO_STRUCTURE
    longest = best.shape._range_per_scale() * np.linalg.eigvalsh(trial.metric)[0] ** -0.5
    if math.log(longest) > _longest_range(groups) - 1e-6:
        return (
            f"The fit reached a bound of its search: a range of {_LONGEST} times the data's "
            "extent. The samples may follow a trend, for which drift= is meant."
        )
    return None
