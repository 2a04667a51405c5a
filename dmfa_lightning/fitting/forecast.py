"""The bar of training, and when that will stop, as far as can be told from its course so far."""

from itertools import count

import numpy as np

from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.support.bar import Bar

USUAL_CHECKS = 12  # of the ELBO, in a fit whose course is not yet known
DECAYS = 1.0, 4.0  # the least and the most that are believed


class TrainingBar(Bar):
    def __init__(self, training: Training, disable: bool | None, leave: bool) -> None:
        self.training, done, total = training, training.steps, _expected_steps(training)
        super().__init__(desc="Training", initial=done, total=total, unit=" steps", disable=disable, leave=leave)

    def after_step(self) -> None:
        if not self.disable and self.training.has_just_checked:
            self.total = self.training.steps if self.training.is_done else _expected_steps(self.training)
        self.update()


def _expected_steps(training: Training) -> int:
    """In all. The gain of a pass is taken to fall as a power of the steps, until it reaches the tolerance."""
    problem, checks = training.problem, training.progress.convergence
    if training.is_short:
        return training.max_steps
    interval = next(step for step in count(1) if checks.is_due(problem, step))
    expected = (3 if problem.hold else USUAL_CHECKS) * interval
    if len(checks.steps) > 3:
        marks = [len(checks.steps) // 4, len(checks.steps) // 2, -1]
        steps, passes = (np.array(series)[marks] for series in (checks.steps, checks.passes))
        gains = np.diff(np.maximum.accumulate(checks.elbos)[marks]) / np.diff(passes).clip(min=1e-12)
        earlier, later = gains.clip(min=1e-12)
        middles = np.sqrt(steps[1:] * steps[:-1])
        decay = np.clip(np.log(earlier / later) / np.log(middles[1] / middles[0]), *DECAYS)
        expected = middles[1] * (later / max(problem.tolerance * len(problem.floor), 1e-12)) ** (1 / decay)
    every_row = -(-problem.rows // problem.batch_rows) if problem.hold else 0
    return int(min(max(expected, every_row, training.steps + interval), training.max_steps))
