"""A cokriging that is read and checked, from which systems are assembled."""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Samples
from xgeostat.kriging.cokriging.moving import MovingCosolver
from xgeostat.kriging.cokriging.predictor import Copredictor
from xgeostat.kriging.cokriging.system import CoSystem, assemble_variables
from xgeostat.kriging.spec import Method
from xgeostat.models import Coregionalization, Nugget


@dataclass(frozen=True)
class Cokriging:
    """What a cokriging's results depend on, besides the targets."""

    #: In curve order, the primary first. None for one that is known at the targets alone.
    variables: list[Samples | None]
    model: Coregionalization
    #: As for the primary variable alone, but for its model and its mean.
    method: Method
    means: Array | None
    collocated: tuple[int, ...]
    #: Per variable, the nugget that regularises a model too smooth for its samples.
    added_nuggets: Array

    @property
    def primary(self) -> Samples:
        """The samples of the variable to estimate."""
        assert self.variables[0] is not None
        return self.variables[0]

    @property
    def fields(self) -> tuple[Covariate, ...]:
        """The variables that are read from the target."""
        return tuple(Covariate(self.model.variables[number]) for number in self.collocated)

    def assemble(self, primary: Samples) -> CoSystem:
        """Set up the system of some primary samples and all the others."""
        variables, neighborhood = [primary, *self.variables[1:]], self.method.neighborhood
        nugget = {Nugget(): self.model.nugget + np.diag(self.added_nuggets)}
        model = Coregionalization(self.model.variables, {**self.model.sills, **nugget})
        return assemble_variables(variables, model, neighborhood, self.means, self.collocated)

    def predictor(self, primary: Samples, moving: bool) -> Copredictor:
        """Do the work that all targets share, if need be without a global factorisation."""
        system, summary = self.assemble(primary), self.method.coding.summary(primary)
        if moving:
            return Copredictor(MovingCosolver.of(system), self.fields, summary)
        return Copredictor.of(system, self.fields, summary)
