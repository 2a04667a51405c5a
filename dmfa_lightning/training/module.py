"""The LightningModule. Its step is the estimator's, with an all-reduce between the local and the global half."""

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from dmfa_lightning.core.inference import Problem
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import Rows
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.shares import share
from dmfa_lightning.training.progress import Progress
from dmfa_lightning.training.ranks import Ranks
from dmfa_lightning.training.signals import watch


class DeepMixtureModule(LightningModule):
    """Takes natural-gradient steps from `progress`. There is no autograd, and no parameter for an optimizer to hold.

    `gaps` says whether any row of the whole data has a missing or wild value. A short run is given `short_steps`: it
    does not stop on convergence, and notes the batch ELBO of its last 5% of steps.
    """

    def __init__(
        self, problem: Problem, progress: Progress, sample: Sample, ranks: Ranks, gaps: bool, short_steps: int | None
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.problem, self.progress, self.sample, self.ranks = problem, progress, sample, ranks
        self.gaps, self.short_steps = gaps, short_steps
        self.terms: dict[str, float] = {}  # of the ELBO at the last check
        self._converted: tuple[Rows, Batch] | None = None

    @property
    def step(self) -> int:
        """Counted from the start of the fit, where `global_step` counts from its last resumption."""
        return self.progress.state.step

    def configure_optimizers(self) -> None:
        return None

    def move_to(self, device: torch.device) -> None:
        """The state is no buffer, so it stays here when Lightning moves the module back to the CPU after `fit`."""
        self.problem = self.problem.to(device)
        self.progress.state = to_device(self.progress.state, device)
        self.monitored = self.share_of_sample(self.problem.monitored_rows)

    def transfer_batch_to_device(self, batch: Rows, device: torch.device, dataloader_idx: int) -> Batch:
        if self._converted is None or self._converted[0] is not batch:  # small data repeats one batch
            self._converted = batch, to_device(self.sample.scaling.batch(*batch, gaps=self.gaps), device)
        return self._converted[1]

    def training_step(self, batch: Batch) -> dict[str, Tensor]:
        problem, state = self.problem, self.progress.state
        with torch.inference_mode():
            statistics = problem.statistics(state.posterior, batch)
        if self.gaps:
            statistics = statistics.by_input()
        # Each rank has a slot for the signal that it received, so that all learn of it after the same step.
        signals = statistics.rows.new_zeros(self.ranks.count)
        signals[self.ranks.rank] = watch.received
        statistics, signals = self.ranks.sum((statistics, signals))
        if self.short_steps is not None and state.step + 1 > 0.95 * self.short_steps:
            self.progress.batch_elbos.append(problem.elbo(state.posterior, statistics.bound / statistics.rows))

        with torch.inference_mode():
            self.progress.state = problem.advance(state, statistics)
        self.optimizers().step()  # type: ignore[union-attr]  # an empty optimizer; this only advances global_step
        if self.progress.convergence.is_due(problem, self.step):
            self._check_convergence()
        return {"signal": signals.max()}

    def share_of_sample(self, rows: int) -> Batch:
        own = share(min(rows, len(self.sample.values)), self.ranks.rank, self.ranks.count)
        return to_device(self.sample.batch(own), self.problem.floor.device)

    def elbo_terms(self, own_rows: Batch) -> dict[str, float]:
        """From every rank's share of some rows. All ranks get the same numbers, and so reach the same decisions."""
        posterior = self.progress.state.posterior
        terms = self.problem.elbo_terms(posterior, self.problem.bound(posterior, own_rows))
        totals, rows = self.ranks.sum((tuple(terms.values()), own_rows.weights.sum()))
        return {
            name: float(total / (rows if name == "data" else self.ranks.count))
            for name, total in zip(terms, totals, strict=True)
        }

    def _check_convergence(self) -> None:
        state, convergence = self.progress.state, self.progress.convergence
        self.terms = self.elbo_terms(self.monitored)
        convergence.record(self.problem, state.step, float(state.size), sum(self.terms.values()))
        self.trainer.should_stop = convergence.converged and self.short_steps is None
