"""The LightningModule: the driver's step, with the ranks' signals riding in its all-reduce."""

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.datamodules.cache import Rows
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.training.signals import watch


class DeepMixtureModule(LightningModule):
    """There is no autograd, and no parameter for an optimizer to hold.

    The posterior is no buffer either, so it stays on its device when Lightning moves the module back after `fit`.
    """

    def __init__(self, run: Training) -> None:
        super().__init__()
        self.run, self.automatic_optimization = run, False

    def configure_optimizers(self) -> None:
        return None

    def transfer_batch_to_device(self, batch: Rows, device: torch.device, dataloader_idx: int) -> Batch:
        return self.run.batch_of(batch)

    def training_step(self, batch: Batch) -> dict[str, Tensor]:
        # Each rank has a slot for the signal that it received, so that all learn of it after the same step.
        signals = batch.weights.new_zeros(self.run.team.count)
        signals[self.run.team.rank].fill_(watch.received)  # an assignment would be a copy, which a GPU waits for
        signals = self.run.step(batch, signals)
        self.optimizers().step()  # type: ignore[union-attr]  # an empty optimizer; this only advances global_step
        self.trainer.should_stop = self.run.is_done
        return {"signal": signals.max()}
