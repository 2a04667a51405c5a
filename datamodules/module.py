"""The LightningDataModule, for any source."""

from collections.abc import Iterator

import torch
from pytorch_lightning import LightningDataModule

from dmfa_lightning.datamodules.cache import Rows, RowSource
from dmfa_lightning.datamodules.stream import Stream
from dmfa_lightning.support.workers import cores


class CachedData(LightningDataModule):
    """Streams this rank's share of each batch from Parquet, without end, from batch `first_step` on."""

    def __init__(self, data: RowSource, batch_rows: int, seed: int, first_step: int = 0) -> None:
        super().__init__()
        self.data, self.batch_rows, self.seed, self.first_step = data, batch_rows, seed, first_step

    def train_dataloader(self) -> Iterator[Rows]:
        assert self.trainer is not None
        stream = Stream(self.data, self.batch_rows, self.seed, self.trainer.global_rank, self.trainer.world_size)
        # A reader that must take a core from the step stalls all of the step's threads, and costs more than it hides.
        has_spare_core = torch.get_num_threads() * self.trainer.num_devices < cores()
        read_ahead = has_spare_core or self.trainer.strategy.root_device.type != "cpu"
        return stream.batches(self.first_step + self.trainer.global_step, read_ahead)
