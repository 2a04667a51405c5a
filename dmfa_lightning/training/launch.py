"""Where a job's ranks come from: `torchrun`, `srun`, or processes that rank 0 starts here.

Lightning's own launcher repeats the whole command line in each rank, which under a multirun is the whole sweep. So the
other ranks are handed the job itself, and join as they would under that launcher, through `LightningEnvironment`.
"""

import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import dmfa_lightning
from dmfa_lightning.errors import DMFAError


def launcher() -> str | None:
    """Who started this process as one of several ranks, if anyone did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    return "srun" if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 else None


def launched_rank() -> int:
    """Zero for the process that publishes results. Known before Lightning is imported."""
    if who := launcher():
        return int(os.environ["RANK" if who == "torchrun" else "SLURM_PROCID"])
    return int(os.environ.get("NODE_RANK", 0)) + int(os.environ.get("LOCAL_RANK", 0))


def check_ranks(devices: int, nodes: int) -> None:
    if who := launcher():
        started = int(os.environ["WORLD_SIZE" if who == "torchrun" else "SLURM_STEP_NUM_TASKS"])
        if started != devices * nodes:
            raise DMFAError(
                f"{who} started {started} rank(s), but trainer.devices={devices} and trainer.num_nodes={nodes} make "
                f"{devices * nodes}. Set them to the ranks on each node and the number of nodes."
            )
    elif nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        raise DMFAError(
            f"trainer.num_nodes={nodes} needs the command on every node: start it with srun or torchrun, or set "
            "MASTER_ADDR, MASTER_PORT and NODE_RANK on each."
        )


def cores() -> int:
    """That this process may use."""
    import joblib

    return int(os.environ.get("OMP_NUM_THREADS", "").split(",")[0] or joblib.cpu_count())


@contextmanager
def local_ranks(task: Callable[[], None], devices: int, nodes: int) -> Iterator[None]:
    """Run `task` in `devices - 1` more processes, which do not outlive the block."""
    import torch
    from hydra.core.utils import env_override

    if launcher() or devices * nodes == 1 or os.environ.get("LOCAL_RANK", "0") != "0":
        yield
        return
    threads_before, threads = torch.get_num_threads(), max(1, cores() // devices)
    shared = {"LOCAL_RANK": "0", "OMP_NUM_THREADS": str(threads)}
    if nodes == 1:
        shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(_free_port()), "NODE_RANK": "0"}
    with env_override(shared), ExitStack() as stack:
        torch.set_num_threads(threads)
        stack.callback(torch.set_num_threads, threads_before)
        children = [stack.enter_context(_child(rank)) for rank in range(1, devices)]
        for rank, child in enumerate(children, 1):
            assert child.stdin and child.stdout
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            if not child.stdout.read(1):  # otherwise this rank would wait for it until the rendezvous timed out
                raise DMFAError(f"Rank {rank} ended with status {child.wait()} before training began.")
        yield


@contextmanager
def _child(rank: int) -> Iterator[subprocess.Popen[bytes]]:
    search_path = [str(Path(dmfa_lightning.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = os.environ | {"LOCAL_RANK": str(rank), "PYTHONPATH": os.pathsep.join(search_path)}
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables) as child:
        try:
            yield child
        finally:
            child.kill()


def serve() -> None:
    """The main program of a rank that `local_ranks` started. Rank 0 reports what goes wrong for all."""
    exit_with_parent()
    task = pickle.load(sys.stdin.buffer)
    os.write(sys.stdout.fileno(), b".")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        task()
    except (DMFAError, OSError) as error:
        sys.exit(f"Rank {os.environ['LOCAL_RANK']}: {error}")


@cache
def exit_with_parent() -> None:
    """An orphan would go on writing into a folder that a repeated command has taken over."""

    def wait(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=wait, args=(os.getppid(),), daemon=True).start()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
