"""Lightning's Trainer, set up for a model that has no gradients."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import torch
import torch.distributed as dist
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment, TorchElasticEnvironment
from pytorch_lightning.strategies import DDPStrategy

from dmfa_lightning.training.ending import ending_together
from dmfa_lightning.training.gpus import accelerator
from dmfa_lightning.training.keys import TrainerSettings
from dmfa_lightning.training.launch import launcher
from dmfa_lightning.training.lightning_internals import SrunEnvironment, leave_signals_alone


class StatisticsDDP(DDPStrategy):
    """The process group without the gradient wrapper: the module adds up its statistics itself."""

    def configure_ddp(self) -> None:
        """Every rank was given rank 0's state, and DistributedDataParallel refuses a module with no gradients."""


@contextmanager
def lightning_trainer(
    settings: TrainerSettings, callbacks: list[Callback], last_words: Callable[[BaseException], None]
) -> Iterator[Trainer]:
    """A trainer whose ranks have met, so that they can agree on a start before `fit`."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=name)
    several = settings.devices * settings.num_nodes > 1
    backend = None if dist.is_available() and dist.is_nccl_available() else "gloo"  # Windows has GPUs, but no NCCL
    trainer = Trainer(
        accelerator=accelerator(settings.accelerator, settings.devices, settings.num_nodes),
        devices=settings.devices,
        num_nodes=settings.num_nodes,
        strategy=StatisticsDDP(process_group_backend=backend) if several else "auto",
        plugins=[_environment()],
        max_epochs=-1,
        callbacks=callbacks,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    leave_signals_alone(trainer)
    trainer.strategy.setup_environment()
    with ending_together(last_words) if several else nullcontext(), torch.no_grad():
        yield trainer


def _environment() -> ClusterEnvironment:
    if launcher() == "srun":
        return SrunEnvironment(auto_requeue=False)
    return TorchElasticEnvironment() if launcher() else LightningEnvironment()
