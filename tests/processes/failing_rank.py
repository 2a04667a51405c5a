"""usage: failing_rank.py RANK BACKEND WORDS. Runs `dmfa WORDS`, where that rank fails in its third step.

As a stand-in for NCCL, closing the process group never ends, and so leaves the other ranks waiting in their all-reduce.
"""

import sys
import threading

import torch.distributed as dist

from dmfa_lightning.cli import main
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.training import ranks

victim, backend, *words = sys.argv[1:]


def step(training, *given, real=Training.step):
    if training.team.rank == int(victim) and training.steps == 2:
        raise MemoryError("out of memory")
    return real(training, *given)


Training.step = step
if backend == "nccl":
    dist.destroy_process_group = threading.Event().wait
    ranks.PATIENCE *= 100
main(words)
