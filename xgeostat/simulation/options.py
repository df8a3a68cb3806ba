"""The arguments of `simulate` as they were given, and those that a method has no use for."""

from dataclasses import dataclass
from typing import Any

from xgeostat.errors import OptionError, as_flag
from xgeostat.kriging.law import Fitted
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.simulation.settings import GAUSSIAN

_OF_KRIGING = ("drift", "error_variance", "redraw", "block", "discretization", "scaling")
_UNUSED = dict.fromkeys(GAUSSIAN, ("indicator",)) | {
    "truncated_gaussian": _OF_KRIGING,
    "sequential_indicator": _OF_KRIGING,
    "annealing": (*_OF_KRIGING, "neighbors"),
}
_OF_DATA = ("drift", "error_variance", "redraw", "scaling", "neighbors")


@dataclass(frozen=True, kw_only=True)
class Options:
    """None stands for one that was left out."""

    method: str
    settings: Any
    target: Any
    model: Any
    conditional: Any
    neighbors: Any
    mean: Any
    drift: Any
    block: Any
    discretization: Any
    error_variance: Any
    indicator: Any
    redraw: Any
    scaling: Any
    mask: Any

    def given(self, names: tuple[str, ...]) -> list[str]:
        """Return those of some options that ask for something."""
        values = {name: getattr(self, name) for name in names}
        return [name for name, value in values.items() if value is not None and value is not False]


def check_options(options: Options) -> None:
    """Refuse what the method would ignore."""
    for name in "conditional", "redraw":
        if (value := getattr(options, name)) is not None:
            as_flag(name, value)
    if stray := options.given(_UNUSED[options.method]):
        name = stray[0]
        instead = "sequential_indicator" if name == "indicator" else "turning_bands"
        raise OptionError(
            f"method={options.method!r} has no use for {name}=, unlike {instead!r}. Leave it out."
        )
    if options.method not in GAUSSIAN:
        for name in "model", "mean":
            if isinstance(given := getattr(options, name), Fitted | GaussianPrior):
                raise OptionError(
                    f"A {type(given).__name__} as {name}= describes a Gaussian field, and "
                    f"method={options.method!r} draws none. Use 'turning_bands'."
                )
    thresholds = options.indicator is not None and not isinstance(options.indicator, str)
    if thresholds and options.method != "sequential_indicator":
        raise OptionError(
            f"Thresholds are for method='sequential_indicator'. {options.method!r} takes only "
            "indicator='categories'."
        )


def check_unconditional(options: Options) -> None:
    """Refuse what describes the samples, where none are honoured."""
    sequential = options.method.startswith("sequential")
    for name in options.given(_OF_DATA[:-1] if sequential else _OF_DATA):
        if name == "drift" and isinstance(options.mean, GaussianPrior):
            continue
        raise OptionError(
            f"{name}= is for conditioning on samples, and this simulation is unconditional."
        )
