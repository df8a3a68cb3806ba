"""The arguments of `simulate`, and what every method of simulation starts from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.data.masks import Mask
from xgeostat.data.samples import Samples
from xgeostat.data.series import Series
from xgeostat.data.targets import Locator, Targets
from xgeostat.drift.prior import GaussianPrior
from xgeostat.errors import OptionError, as_flag
from xgeostat.fitting.process import Fitted
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.scan import Scan
from xgeostat.kriging.spec import Method
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.settings import GAUSSIAN

_OF_KRIGING = ("drift", "error_variance", "redraw", "block", "discretization", "scaling")
_UNUSED = dict.fromkeys(GAUSSIAN, ("indicator",)) | {
    "truncated_gaussian": _OF_KRIGING,
    "sequential_indicator": _OF_KRIGING,
    "annealing": (*_OF_KRIGING, "neighbors"),
}
_OF_DATA = ("drift", "error_variance", "redraw", "scaling", "neighbors")


@dataclass(frozen=True, kw_only=True)
class SimulationSpec:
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


def check_options(options: SimulationSpec) -> None:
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


def check_unconditional(options: SimulationSpec) -> None:
    """Refuse what describes the samples, where none are honoured."""
    sequential = options.method.startswith("sequential")
    for name in options.given(_OF_DATA[:-1] if sequential else _OF_DATA):
        if name == "drift" and isinstance(options.mean, GaussianPrior):
            continue
        raise OptionError(
            f"{name}= is for conditioning on samples, and this simulation is unconditional."
        )


@dataclass(frozen=True)
class SimulationProblem:
    """A request that has been read and checked, as far as all methods do that alike."""

    options: SimulationSpec
    data: Labelled
    #: Empty unless they are honoured, or show what the arguments leave open.
    samples: Samples
    conditional: bool
    record: TransformRecord | None
    method: Method
    targets: Targets
    mask: Mask
    layout: Layout
    #: The fields that the blocks need.
    geometry: Mapping[Hashable, Any]
    streams: Streams
    #: If set, the samples are its pilot.
    scan: Scan | None
    #: The values of the targets that are samples, if a raster has its gaps filled.
    known: Any
    count: int
    #: Whether other realizations have other models, and so other neighbours.
    mixed: bool = False
    #: If set, the samples are its distinct places, without values.
    series: Series | None = None

    def placed_like(self, samples: Samples) -> "SimulationProblem":
        """Return the problem with other samples, in their space."""
        layout = replace(self.layout, locator=Locator(self.targets.projection, samples.space))
        return replace(self, samples=samples, layout=layout)
