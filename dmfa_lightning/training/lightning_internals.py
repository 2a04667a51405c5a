"""All that we use of Lightning's private interface."""

import os

from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import SLURMEnvironment


class SrunEnvironment(SLURMEnvironment):
    """Also takes a plain `srun -n2`, since `check_ranks` has compared the job step with the settings."""

    @property
    def main_address(self) -> str:
        """Lightning takes the allocation's first node, which a step on one node need not be on."""
        return "127.0.0.1" if os.environ["SLURM_STEP_NUM_NODES"] == "1" else super().main_address

    @staticmethod
    def _validate_srun_variables() -> None:
        pass

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        pass


def leave_signals_alone(trainer: Trainer) -> None:
    """Keep our handler in place. Our flag rides in the step's all-reduce.

    On SIGTERM Lightning exits with status 0 and stalls the other ranks, and it broadcasts its flag before each step.
    """
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]
