"""Who started this process, and what it has to work with. Known before Lightning is imported."""

import ctypes
import os
import sys
from pathlib import Path

from dmfa_lightning.support.errors import DMFAError


def launcher() -> str | None:
    """Who started this process as one of several ranks, if anyone did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    return "srun" if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 else None


def launched_rank() -> int:
    """Zero for the process that publishes results."""
    if who := launcher():
        return int(os.environ["RANK" if who == "torchrun" else "SLURM_PROCID"])
    return int(os.environ.get("NODE_RANK", 0)) + int(os.environ.get("LOCAL_RANK", 0))


def check_ranks(devices: int, nodes: int) -> None:
    if who := launcher():
        ranks = int(os.environ["WORLD_SIZE" if who == "torchrun" else "SLURM_STEP_NUM_TASKS"])
        hosts = int(os.environ["GROUP_WORLD_SIZE" if who == "torchrun" else "SLURM_STEP_NUM_NODES"])
        if (ranks, hosts) != (devices * nodes, nodes):
            raise DMFAError(
                f"{who} started {ranks} rank(s) on {hosts} node(s), but trainer.devices={devices} and "
                f"trainer.num_nodes={nodes}. Set them to the ranks on each node and the number of nodes."
            )
    elif nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        raise DMFAError(
            f"trainer.num_nodes={nodes} needs the command on every node: start it with srun or torchrun, or set "
            "MASTER_ADDR, MASTER_PORT and NODE_RANK on each."
        )


def accelerator(asked: str, devices: int) -> str:
    """Never Apple's MPS, which Lightning's own `auto` would choose: it has no float64."""
    gpus = usable_gpus(asked)
    if asked in ("cpu", "auto") and not gpus:
        return "cpu"
    if gpus < devices:
        raise DMFAError(
            f"trainer.accelerator={asked} with trainer.devices={devices} needs {devices} CUDA GPU(s), and this "
            f"machine shows {gpus}. Ask for no more than that, or set trainer.accelerator=cpu."
        )
    return "cuda"


def usable_gpus(asked: str) -> int:
    """Under this `trainer.accelerator`. A sweep's workers start sooner if torch need not be imported to tell."""
    if asked == "cpu" or not _may_have_gpu_driver():
        return 0
    import torch

    return torch.cuda.device_count()


def _may_have_gpu_driver() -> bool:
    if sys.platform == "darwin":
        return False
    if sys.platform != "linux" or Path("/dev/kfd").exists() or Path("/dev/dxg").exists():  # AMD's, and WSL's
        return True
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def thread_variables(threads: int) -> dict[str, str]:
    """For a new process. Torch obeys MKL's variable before OpenMP's."""
    return {f"{library}_NUM_THREADS": str(threads) for library in ("OMP", "MKL", "OPENBLAS")}
