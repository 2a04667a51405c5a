"""Brief fits on the sample, by which starts and candidates are compared."""


import numpy as np

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import Inference, State
from dmfa_lightning.core.loop import elbo_on
from dmfa_lightning.core.model import Model
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.starts import start_from


class Trial:
    def __init__(
        self, sample: Sample, architecture: Architecture, model: Model, start: str, labels: np.ndarray, seed: int
    ) -> None:
        self.sample, self.architecture, self.model, self.start = sample, architecture, model, start
        self.problem = sample.problem(model, Inference(batch_size=sample.rows))
        self.state = State(start_from(sample, labels, architecture, self.problem, seed))
        self.elbo = -np.inf

    def run(self, sweeps: int) -> "Trial":
        """Until it has had this many."""
        batch = self.sample.whole
        while self.state.step < sweeps:
            self.state = self.problem.advance(self.state, self.problem.statistics(self.state.posterior, batch))
        self.elbo = float(np.nan_to_num(elbo_on(self.problem, self.state, batch), nan=-np.inf))
        return self

    def clusters(self) -> np.ndarray:
        batch = self.sample.whole
        return Density(self.state.posterior, self.model).assign(batch).path[:, 0].numpy()
