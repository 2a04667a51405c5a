"""Which GPUs there are, whether they work, and which of them a sweep's worker takes."""

import ctypes
import itertools
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal

from filelock import BaseFileLock, FileLock, Timeout

from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.launch import launcher, local_rank

VISIBLE = "CUDA_VISIBLE_DEVICES"


def accelerator(asked: str, devices: int, nodes: int = 1) -> Literal["cpu", "cuda"]:
    """That of this rank. Never Apple's MPS, which Lightning's own `auto` would choose: it has no float64."""
    if not gpus_for(asked, devices):
        return "cpu"
    if not (fault := fault_of(local_rank())):
        return "cuda"
    # Ranks that were started from outside cannot agree on the CPU before they meet, and cannot meet unless they agree.
    if asked != "auto" or launcher() or nodes > 1:
        raise DMFAError(
            f"GPU {local_rank()} cannot be used: {fault}\nInstall a build of torch that suits it and its driver, "
            f"leave it out of {VISIBLE}, or set trainer.accelerator=cpu."
        )
    _say_once(f"Training on the CPU, because the GPU cannot be used: {fault}")
    return "cpu"


def gpus_for(asked: str, devices: int) -> int:
    """How many are counted, which must be none under `auto`, or else enough for these ranks."""
    gpus = counted_gpus(asked)
    if gpus < devices and (gpus or asked not in ("cpu", "auto")):
        raise DMFAError(
            f"trainer.accelerator={asked} with trainer.devices={devices} needs {devices} CUDA GPU(s), and this "
            f"machine shows {gpus}. Ask for no more than that, or set trainer.accelerator=cpu."
        )
    return gpus


def counted_gpus(asked: str) -> int:
    """Under this `trainer.accelerator`. Torch asks the driver's management library, and does not try them."""
    if asked == "cpu" or not _may_have_driver():
        return 0
    import torch  # only now, since a sweep's workers start sooner if its first process does without

    return torch.cuda.device_count()


@cache
def fault_of(gpu: int) -> str | None:
    """Why a small float64 kernel fails there: most often an old driver, or a card that torch is not built for."""
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):  # they say the same, in twenty lines
            torch.linalg.cholesky(torch.eye(2, dtype=torch.float64, device=f"cuda:{gpu}")).sum().item()
    except Exception as error:
        return str(error).strip().partition("\n")[0].partition(". ")[0] or type(error).__name__
    return None


def shares_of_gpus(gpus: int, devices: int) -> tuple[str, ...]:
    """For each job that can run at once, a value of `CUDA_VISIBLE_DEVICES`."""
    names = os.environ[VISIBLE].split(",") if VISIBLE in os.environ else list(map(str, range(gpus)))
    return tuple(",".join(names[first : first + devices]) for first in range(0, gpus - devices + 1, devices))


@cache
def take_a_share(shares: tuple[str, ...], folder: Path) -> BaseFileLock:
    """For a worker that has not yet used CUDA. The lock keeps its seat until it ends, however it ends."""
    for seat in itertools.count():
        with suppress(Timeout):
            lock = FileLock(folder / f"worker-{seat}.lock")
            lock.acquire(blocking=False)
            break
    os.environ[VISIBLE] = shares[seat % len(shares)]
    return lock


def _may_have_driver() -> bool:
    if sys.platform == "darwin":
        return False
    if sys.platform != "linux" or Path("/dev/kfd").exists() or Path("/dev/dxg").exists():  # AMD's, and WSL's
        return True
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def _say_once(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
