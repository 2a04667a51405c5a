"""The ranks that a job starts for itself when neither `torchrun` nor `srun` did.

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
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.workers import cores
from dmfa_lightning.training import lean_lightning
from dmfa_lightning.training.launch import launcher, thread_variables
from dmfa_lightning.training.own_process import quick_imports
from dmfa_lightning.training.signals import watch

GRACE_SECONDS = 10  # for this rank to notice by itself that another has died


@contextmanager
def local_ranks(task: Callable[[], None], devices: int, nodes: int) -> Iterator[None]:
    """Run `task` in `devices - 1` more processes, which do not outlive the block."""
    import torch
    from hydra.core.utils import env_override

    if launcher() or devices * nodes == 1 or os.environ.get("LOCAL_RANK", "0") != "0":
        yield
        return
    threads_before, threads = torch.get_num_threads(), max(1, cores() // devices)
    shared = {"LOCAL_RANK": "0"} | thread_variables(threads)
    with ExitStack() as stack:
        if nodes == 1:
            port = stack.enter_context(reserved_port())
            shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "NODE_RANK": "0"}
        stack.enter_context(env_override(shared))
        torch.set_num_threads(threads)
        stack.callback(torch.set_num_threads, threads_before)
        for rank in range(1, devices):
            stack.enter_context(_child(rank, task))
        yield


@contextmanager
def _child(rank: int, task: Callable[[], None]) -> Iterator[None]:
    search_path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = os.environ | {"LOCAL_RANK": str(rank), "PYTHONPATH": os.pathsep.join(search_path)}
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({os.getpid()})"]
    child, over = subprocess.Popen(command, stdin=subprocess.PIPE, env=variables), threading.Event()

    def guard() -> None:
        child.communicate(pickle.dumps(task))
        # Waiting for the ranks to meet would last half an hour, and no exception can end that wait.
        if child.returncode and not over.wait(GRACE_SECONDS) and not watch.received:
            print(f"Error: Rank {rank} ended with status {child.returncode}. Repeat the command.", file=sys.stderr)
            os._exit(1)

    threading.Thread(target=guard, daemon=True).start()
    try:
        yield
        if int(os.environ.get("NODE_RANK", 0)):  # only rank 0 knows that the others have sent all they had
            with suppress(subprocess.TimeoutExpired):
                child.wait(60)
    finally:
        over.set()
        child.kill()
        child.wait()


def serve(parent: int) -> None:
    """The main program of a rank that `local_ranks` started."""
    watch.install()
    exit_with(parent)
    lean_lightning.allow()
    try:
        with quick_imports():
            lean_lightning.import_if_allowed()
            task = pickle.loads(sys.stdin.buffer.read())
        task()
    except (DMFAError, OSError) as error:
        sys.exit(f"Rank {os.environ['LOCAL_RANK']}: {error}")


@cache
def exit_with(parent: int) -> None:
    """An orphan would go on writing into a folder that a repeated command has taken over."""

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=wait, daemon=True).start()


@contextmanager
def reserved_port() -> Iterator[int]:
    """Seconds pass before rank 0 listens there. Linux lets it share the port, and meanwhile hands it to no other."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        yield port
