"""What every method of simulation is given, and what it hands back."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from xgeostat.data.masks import Mask
from xgeostat.data.results import Attributes, Output
from xgeostat.errors import ModelError, OptionError, as_flag
from xgeostat.kriging.job import with_models
from xgeostat.kriging.problem import KrigingProblem, with_complete_samples, with_covariates
from xgeostat.kriging.spec import KrigingSpec, check_combination, listed
from xgeostat.labels.transform_record import REALIZATION, TransformRecord
from xgeostat.models import Model, ProductSum, Separable
from xgeostat.models.model import has_sill
from xgeostat.simulation.categories import one_per_location
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.settings import GAUSSIAN
from xgeostat.tiling.graph import Job, run_job

#: The key of the realizations among a chunk's arrays.
VALUES = "values"


@dataclass(frozen=True, kw_only=True)
class SimulationSpec(KrigingSpec):
    """The arguments of `simulate`: those of the kriging that conditions it, and its own."""

    method: str
    #: An instance of the method's class of settings, if it has one.
    settings: Any
    realizations: int
    conditional: bool | None
    redraw: bool | None
    #: Whether `neighbors` is the method's default, and was not given.
    default_neighbors: bool

    simulating: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in "conditional", "redraw":
            if (value := getattr(self, name)) is not None:
                as_flag(name, value)
        super().__post_init__()

    @property
    def is_gaussian(self) -> bool:
        """Whether the method draws Gaussian fields."""
        return self.method in GAUSSIAN

    def features(self) -> set[str]:
        """Name all that the arguments ask for, in the words of `REFUSED`."""
        flags = {
            f"method={self.method!r}": True,
            "indicators of thresholds": not isinstance(self.indicator, str | None),
            "a product in space and time": any(
                isinstance(model, Separable | ProductSum) for model in listed(self.model)
            ),
        }
        found = super().features() | {feature for feature, flag in flags.items() if flag}
        return found - {"neighbors="} if self.default_neighbors else found

    def check_unconditional(self) -> None:
        """Refuse what describes the samples, where none are honoured."""
        features = self.features() | {"an unconditional simulation"}
        if self.method.startswith("sequential"):  # whose nodes have neighbours in any case
            features.discard("neighbors=")
        check_combination(features - {"drift="} if "a prior" in features else features)


@dataclass(frozen=True, kw_only=True)
class SimulationProblem(KrigingProblem):
    """A kriging problem whose samples are empty, unless they are honoured or show the model."""

    spec: SimulationSpec
    conditional: bool
    streams: Streams

    @property
    def count(self) -> int:
        """The number of realizations."""
        return self.spec.realizations


@dataclass(frozen=True)
class SimulationPlan:
    """A simulation that is ready to run."""

    #: Without its outputs, and without the realizations among its leading dims.
    job: Job
    mask: Mask
    #: The attrs that record the models.
    attrs: Attributes
    #: The mean semivariance within a block: 0 for points, and None if blocks differ.
    within: float | None = 0.0
    #: A transform that does not come from the samples.
    record: TransformRecord | None = None

    def run(self, problem: SimulationProblem, dtype: str, chunks: Any) -> dict[str, Any]:
        """Return `VALUES` and any notes."""
        leading = {REALIZATION: problem.count, **self.job.leading}
        job = replace(self.job, outputs={VALUES: Output(dtype, {})}, leading=leading)
        return run_job(job, problem.targets, self.mask, chunks)


def with_distinct_samples(problem: SimulationProblem) -> SimulationProblem:
    """Read the covariates, and keep complete samples in curve order, with one category each."""
    if len(problem.samples) and problem.samples.categories is not None:
        problem = replace(problem, samples=one_per_location(problem.samples))
    return with_complete_samples(with_covariates(problem))


def without_kriging(problem: SimulationProblem) -> SimulationProblem:
    """Complete the samples and the models of a simulation that is not conditioned by kriging."""
    if problem.method.needs_fit:
        require_variable(problem)
    return with_models(with_distinct_samples(problem))


def require_variable(problem: SimulationProblem) -> None:
    """Refuse to fit a model to nothing."""
    if not len(problem.samples):
        raise OptionError(
            "There is no variable to fit a model to. Name one, or give a model such as "
            "model=xg.Spherical(sill=1, range=100)."
        )


def require_sill(model: Model | str, problem: SimulationProblem) -> None:
    """Refuse an unbounded model, if it is one yet."""
    if isinstance(model, Model) and not has_sill(model):
        raise ModelError(
            f"method={problem.spec.method!r} needs a model with a sill, unlike {model}."
        )
