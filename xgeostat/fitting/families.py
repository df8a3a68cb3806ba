"""The families of generalized linear models, each under the links that suit it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.truncation import inverse_mills_ratio
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.fitting.laplace import Family, check_whole
from xgeostat.margins import BoxCox, CLogLog, Logit, Probit, Transform

#: No rate is taken for more than e to this.
_STEEPEST = 300.0
#: Below this share of its pivot, the log-density under a power goes on as a parabola.
_FLOOR = 1e-3


class Poisson(Family):
    """Events, at a rate per unit of exposure."""

    name, option, quantity = "poisson", "exposure", "rate"
    link: ClassVar[BoxCox] = BoxCox(0)

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        pivots, means = self._pivots
        growth = np.expm1(np.minimum(linked, _STEEPEST) - pivots)
        return float((self.counts * (linked - pivots) - means * growth).sum())

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its negated curvature."""
        means = self.sizes * np.exp(np.minimum(linked, _STEEPEST))
        return self.counts - means, means

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        special, means = scipy.special, self._pivots[1]
        terms = special.xlogy(self.counts, means) - means - special.gammaln(self.counts + 1)
        return float(terms.sum())

    @cached_property
    def _pivots(self) -> tuple[Array, Array]:
        """Return the logarithm of each count's pivotal rate, and its mean there."""
        rates = (self.counts + 0.5) / np.where(self.sizes > 0, self.sizes, 1)
        return np.log(rates), self.sizes * rates

    def variance_function(self) -> tuple[float, Array | float]:
        """Return the factors of the mean and of its square in the variance."""
        return 1.0, 0.0

    def draw(self, means: Array, random: np.random.Generator) -> Array:
        """Draw counts with these means."""
        return random.poisson(np.minimum(means, 1e18)).astype(np.float64)


class SquareRootPoisson(Poisson):
    """Poisson counts whose link is a positive power of the rate, in the form of Box and Cox."""

    link = BoxCox(0.5)

    @cached_property
    def unit(self) -> float:
        """About the change of the link that multiplies the pooled rate by e."""
        return float(self.counts.sum() / self.sizes.sum()) ** self.link.lmbda

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        powers, short = self._powers(linked)
        slopes, curvatures = self._derivatives_at(powers)
        parabolas = slopes @ short - curvatures @ short**2 / 2
        return super().log_density(np.log(powers) / self.link.lmbda) + float(parabolas)

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its negated curvature."""
        powers, short = self._powers(linked)
        slopes, curvatures = self._derivatives_at(powers)
        return slopes - curvatures * short, curvatures

    def _powers(self, linked: Array) -> tuple[Array, Array]:
        """Return the powers of the rates, kept off 0, and how far the links fall short of them."""
        lmbda = self.link.lmbda
        powers = np.maximum(1 + lmbda * linked, _FLOOR * np.exp(lmbda * self._pivots[0]))
        return powers, (1 + lmbda * linked - powers) / lmbda

    def _derivatives_at(self, powers: Array) -> tuple[Array, Array]:
        lmbda, means = self.link.lmbda, self.sizes * powers ** (1 / self.link.lmbda)
        curvatures = (lmbda * self.counts + (1 - lmbda) * means) / powers**2
        return (self.counts - means) / powers, curvatures

    def check(self, name: str) -> None:
        """Refuse what `Family.check` does, and a 0, whose likelihood has a kink at a rate of 0."""
        super().check(name)
        if zeros := np.count_nonzero(self.counts == 0):
            raise DataError(
                f"{zeros} count(s) of {name!r} are 0, and a power as the link needs positive ones. "
                "Use link='log'."
            )


class IdentityPoisson(SquareRootPoisson):
    """Poisson counts whose link is the rate itself, less 1."""

    link = BoxCox(1)


class NegativeBinomial(Poisson):
    """Events that vary more than Poisson's: by the square of their mean over the shape."""

    name, has_shape = "negative_binomial", True

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        shifts = linked - self._pivots[0]
        growth = _logistic_growth(self._pivotal_odds, shifts)
        return float((self.counts * shifts - self._trials * growth).sum())

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its observed negated curvature."""
        odds = self._pivotal_odds + linked - self._pivots[0]
        expected = self._trials * scipy.special.expit(odds)
        return self.counts - expected, expected * scipy.special.expit(-odds)

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        counts, shape, odds = self.counts, self.shape, self._pivotal_odds
        ways = -scipy.special.betaln(shape, counts + 1) - np.log(counts + shape)
        terms = ways - counts * np.logaddexp(0, -odds) - shape * np.logaddexp(0, odds)
        return float(terms[self.sizes > 0].sum())

    @cached_property
    def _trials(self) -> Array:
        """The trials of the binomial counts whose likelihood has the same form."""
        return np.where(self.sizes > 0, self.counts + self.shape, 0)

    @cached_property
    def _pivotal_odds(self) -> Array:
        return np.log((self.counts + 0.5) / self.shape)

    def variance_function(self) -> tuple[float, Array | float]:
        """Return the factors of the mean and of its square in the variance."""
        return 1.0, 1 / self.shape

    def draw(self, means: Array, random: np.random.Generator) -> Array:
        """Draw counts with these means."""
        return super().draw(random.gamma(self.shape, means / self.shape), random)


class Gamma(Family):
    """Positive amounts, whose standard deviation is their mean over the root of the shape."""

    name, option, quantity, link, has_shape = "gamma", None, "mean", BoxCox(0), True

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all amounts given their links, less `constant`."""
        excess = np.log(self.counts) - linked
        return self.shape * float((excess - np.expm1(np.minimum(excess, _STEEPEST))).sum())

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each amount's log-density, and its observed negated curvature."""
        growth = np.minimum(np.log(self.counts) - linked, _STEEPEST)
        return self.shape * np.expm1(growth), self.shape * np.exp(growth)

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        at_pivot = self.shape * (np.log(self.shape) - 1) - scipy.special.gammaln(self.shape)
        return float((at_pivot - np.log(self.counts)).sum())

    def variance_function(self) -> tuple[float, Array | float]:
        """Return the factors of the mean and of its square in the variance."""
        return 0.0, 1 / self.shape

    def draw(self, means: Array, random: np.random.Generator) -> Array:
        """Draw amounts with these means."""
        return random.gamma(self.shape, means / self.shape)

    def check(self, name: str) -> None:
        """Refuse amounts that are not positive, or are all the same."""
        if count := np.count_nonzero(self.counts <= 0):
            raise DataError(
                f"family='gamma' needs positive values, and {count} of {name!r} are not, down to "
                f"{self.counts.min():g}. For zeros, use transform='boxcox' with censored=."
            )
        if not np.ptp(self.counts):
            raise DataError(f"{name!r} is constant, which leaves no variogram to fit.")


class Binomial(Family):
    """Successes among some trials."""

    name, option, quantity = "binomial", "trials", "prevalence"
    link: ClassVar[Transform] = Logit()

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        shifts = linked - self._pivots
        growth = _logistic_growth(self._pivots, shifts)
        return float((self.counts * shifts - self.sizes * growth).sum())

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its negated curvature."""
        share = scipy.special.expit(linked)
        return self.counts - self.sizes * share, self.sizes * share * (1 - share)

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        ways = scipy.special.betaln(self.counts + 1, self.sizes - self.counts + 1)
        at_pivots = self.counts * self._pivots - self.sizes * np.logaddexp(0, self._pivots)
        return float((at_pivots - ways - np.log1p(self.sizes)).sum())

    @cached_property
    def _pivots(self) -> Array:
        """The log odds at each count's pivot."""
        return np.log((self.counts + 0.5) / (self.sizes - self.counts + 0.5))

    def variance_function(self) -> tuple[float, Array | float]:
        """Return the factors of the mean and of its square in the variance."""
        return 1.0, -1 / np.maximum(self.sizes, 1)

    def draw(self, means: Array, random: np.random.Generator) -> Array:
        """Draw counts with these means."""
        shares = (means / np.maximum(self.sizes, 1)).clip(0, 1)
        return random.binomial(self.sizes.astype(np.int64), shares).astype(np.float64)

    def _sides(self) -> Array:
        return np.asarray(super()._sides() + (self.counts == self.sizes))

    def check(self, name: str) -> None:
        """Refuse what `Family.check` does, more successes than trials, and only successes."""
        super().check(name)
        check_whole("trials", self.sizes)
        if over := np.count_nonzero(self.counts > self.sizes):
            raise DataError(
                f"{over} count(s) of {name!r} exceed their trials. Give trials=, which is 1 by "
                "default."
            )
        if (self.counts == self.sizes).all():
            raise DataError(f"All trials of {name!r} succeeded, which leaves nothing to fit.")


class _RelinkedBinomial(Binomial):
    """Successes under another link than the logit, whose curvature depends on the outcomes."""

    @abstractmethod
    def _outcomes(self, linked: Array) -> tuple[Array, Array]:
        """Return for a success and a failure the log-probability, slope and negated curvature."""

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        success, failure = self._outcomes(linked)
        return super().log_density(success[0] - failure[0])

    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its observed negated curvature."""
        success, failure = self._outcomes(linked)
        slopes, curvatures = self.counts * success[1:] + (self.sizes - self.counts) * failure[1:]
        return slopes, curvatures.clip(0)


class ProbitBinomial(_RelinkedBinomial):
    """Successes whose probability is that of a standard normal below the link."""

    link = Probit()

    def _outcomes(self, linked: Array) -> tuple[Array, Array]:
        def outcome(sign: int) -> Array:
            ratio, log = inverse_mills_ratio(sign * linked), scipy.special.log_ndtr(sign * linked)
            return np.array([log, sign * ratio, ratio * (ratio + sign * linked)])

        return outcome(1), outcome(-1)


class CLogLogBinomial(_RelinkedBinomial):
    """Successes that are any event at all of a Poisson process, whose log rate is the link."""

    link = CLogLog()

    def _outcomes(self, linked: Array) -> tuple[Array, Array]:
        rates = np.exp(linked.clip(-_STEEPEST, _STEEPEST))
        slopes = 1 / scipy.special.exprel(rates)
        success = np.log(-np.expm1(-rates)), slopes, slopes * (slopes + rates - 1)
        return np.array(success), np.array([-rates, -rates, rates])


def _logistic_growth(odds: Array, shifts: Array) -> Array:
    """Return by how much log(1 + exp(odds)) grows when the log odds are shifted."""
    # Seen from the outcome that a shift makes rarer, no exponential can overflow.
    rarer = scipy.special.expit(-np.sign(shifts) * odds)
    return np.asarray(np.maximum(shifts, 0) + np.log1p(rarer * np.expm1(-np.abs(shifts))))


#: Each family by its links, of which the first is the default.
LINKS: dict[str, dict[str, type[Family]]] = {
    "poisson": {"log": Poisson, "sqrt": SquareRootPoisson, "identity": IdentityPoisson},
    "binomial": {"logit": Binomial, "probit": ProbitBinomial, "cloglog": CLogLogBinomial},
    "negative_binomial": {"log": NegativeBinomial},
    "gamma": {"log": Gamma},
}
FAMILIES = {name: next(iter(links.values())) for name, links in LINKS.items()}


def parse_family(family: Any, link: Any) -> type[Family] | None:
    """Return a family under its link, or None for Gaussian measurements."""
    name = family.lower() if isinstance(family, str) else None
    if name != "gaussian" and name not in FAMILIES:
        raise OptionError(unknown("family", family, ["gaussian", *FAMILIES]))
    if link is None:
        return FAMILIES.get(name)
    if name == "gaussian":
        raise OptionError("link= needs a family=. Gaussian measurements take transform= instead.")
    if not isinstance(link, str) or link.lower() not in LINKS[name]:
        raise OptionError(f"family={name!r} takes the links {list(LINKS[name])}, not {link!r}.")
    return LINKS[name][link.lower()]


def parse_sizes(family: type[Family] | None, **sizes: Any) -> Any:
    """Return whichever of ``exposure`` and ``trials`` a family takes, and refuse the other."""
    for option, given in sizes.items():
        if given is not None and not (family and family.option == option):
            users = (repr(name) for name in FAMILIES if FAMILIES[name].option == option)
            raise OptionError(f"{option}= is for family={' or '.join(users)}.")
    return sizes[family.option] if family and family.option else None
