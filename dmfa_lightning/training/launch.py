"""Who started this process, and as which rank. Known before Lightning is imported."""

import os
from contextlib import suppress

from dmfa_lightning.support.errors import DMFAError


def launcher() -> str | None:
    """Who started this process as one of several ranks, if anyone did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    return "srun" if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 and not _was_typed() else None


def _was_typed() -> bool:
    """At the shell of an `srun --pty`, whose other tasks are not running this command.

    Its variables pass on to any `srun` that is typed there, so they alone do not tell. But only a task that has the
    terminal leads a session, and only an interactive shell gives each command a process group of its own.
    """
    with suppress(KeyError, OSError):
        task = int(os.environ["SLURM_TASK_PID"])
        return "SLURM_PTY_PORT" in os.environ and os.getsid(task) == task and os.getpgrp() != task
    return False


def launched_rank() -> int:
    """Zero for the process that publishes results."""
    if who := launcher():
        return int(os.environ["RANK" if who == "torchrun" else "SLURM_PROCID"])
    return int(os.environ.get("NODE_RANK", 0)) + int(os.environ.get("LOCAL_RANK", 0))


def local_rank() -> int:
    """Among the ranks of this node, which is also the number of its GPU."""
    return int(os.environ.get("SLURM_LOCALID" if launcher() == "srun" else "LOCAL_RANK", 0))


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


def thread_variables(threads: int) -> dict[str, str]:
    """For a new process. Torch obeys MKL's variable before OpenMP's."""
    return {f"{library}_NUM_THREADS": str(threads) for library in ("OMP", "MKL", "OPENBLAS")}
