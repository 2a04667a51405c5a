"""What the driver leaves to its caller: where a fit starts from, and the loop that takes its steps."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from dmfa_lightning.datamodules.cache import RowSource
from dmfa_lightning.datamodules.stream import Stream
from dmfa_lightning.fitting.forecast import TrainingBar
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.selection.chooser import Shared


@dataclass
class Runner:
    """A plain loop in this process. `training.runner` has the runner that uses Lightning, ranks and checkpoints."""

    max_steps: int
    show_progress: bool = False
    team: Team = field(default_factory=Team)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    shared: Shared | None = None  # the starts of a sweep, which make this a short run

    def begin(self, afresh: Callable[[], Progress]) -> Progress:
        return afresh()

    def take_steps(self, training: Training, data: RowSource, seed: int) -> None:
        batches = Stream(data, training.problem.batch_rows, seed).batches(training.steps, read_ahead=False)
        with TrainingBar(training, disable=not self.show_progress, leave=True) as bar:
            while not training.is_done:
                training.step(training.batch_of(next(batches)))
                bar.after_step()
