"""Holds a process still at a chosen moment, so that a test can act exactly then. Python imports this as it starts.

The moment is a regular expression over audit events, such as "rank 0 os.rename FROM TO". The first process to reach it
writes its id to the file `held`, and goes on once it has taken a signal or that file is gone.
"""

import os
import re
import sys
import time
from pathlib import Path

moment, folder = re.compile(os.environ["HOLD_AT"]), Path(os.environ["HOLD_FOLDER"])
passes = int(os.environ["HOLD_AFTER"])


def hold(event, arguments):
    global passes
    if event not in ("open", "import", "os.rename"):
        return
    if not moment.search(f"rank {os.environ.get('LOCAL_RANK', 0)} {event} {arguments[0]} {arguments[1]}"):
        return
    if (passes := passes - 1) >= 0:
        return
    try:
        (folder / "taken").mkdir()
    except FileExistsError:
        return
    from dmfa_lightning.training.signals import watch

    (folder / "held").symlink_to(f"{os.getpid()} {os.environ.get('SLURM_JOB_ID')}")  # appears whole
    while (folder / "held").is_symlink() and not watch.received:
        time.sleep(0.02)


sys.addaudithook(hold)
