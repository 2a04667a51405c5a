"""When to stop."""

import math
from dataclasses import dataclass, field

from dmfa_lightning.core.inference import Problem
from dmfa_lightning.support.errors import DMFAError


@dataclass
class Convergence:
    """Judges the ELBO on one fixed set of rows, so that the noise of the batches cannot decide.

    Steps whose sizes add up to one go about as far as a pass over all rows, so gains are measured against that sum.
    """

    steps: list[int] = field(default_factory=list)
    elbos: list[float] = field(default_factory=list)
    passes: list[float] = field(default_factory=list)
    converged: bool = False

    @staticmethod
    def is_due(problem: Problem, step: int) -> bool:
        return step % (5 if problem.uses_all_rows or problem.hold else 25) == 0

    def record(self, problem: Problem, step: int, size: float, elbo: float) -> None:
        """Note the ELBO per row after `step` steps, of which the last had this size."""
        if not math.isfinite(elbo):
            raise DMFAError(
                f"The ELBO became {elbo} by step {step}. Try a smaller architecture or a larger batch_size."
            )
        self.passes.append(self.passes[-1] + size * (step - self.steps[-1]) if self.steps else 0.0)
        self.steps.append(step)
        self.elbos.append(elbo)
        patience = 1 if (problem.uses_all_rows or problem.hold) and not problem.inference.is_paper else 4
        if len(self.elbos) > patience:
            gain = max(self.elbos[-patience:]) - max(self.elbos[:-patience])
            passes = self.passes[-1] - self.passes[-1 - patience]
            if problem.inference.is_paper:  # its steps shrink for ever, so the passes would never add up
                passes = max(passes, 1.0)
            self.converged = gain < problem.tolerance * len(problem.floor) * passes
        if problem.hold and step * problem.batch_rows < problem.rows:  # a held fit could settle before it saw every row
            self.converged = False
