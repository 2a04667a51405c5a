"""Real processes, held at chosen moments, and the undisturbed run that they are compared with."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.commands.running import assignments_in, result_in

PATIENCE = 600  # seconds; a quiet machine needs a thirtieth of it
ROWS = 70_001  # divisible by neither 2 nor 3, and two row groups in the final pass


class Moment(NamedTuple):
    event: str
    after: int = 0  # occurrences to let pass


PREPARING = Moment(r"os.rename \S+/prepared/")
# With logger=csv, the second check of the ELBO: step 10 for clusters, and 50 for a density.
TRAINING = Moment(r"open \S+/metrics.csv", after=1)


def writing(name, after=0):
    return Moment(rf"os.rename \S+ \S*/{name}$", after)


def wait_until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
    return answer


class Command:
    """Runs in a session of its own, so that all that it starts can be found and ended."""

    def __init__(self, *words, folder, hold_at=None, **variables):
        self.folder = Path(tempfile.mkdtemp(prefix="command-", dir=folder))
        variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | variables
        if hold_at:
            variables |= {"HOLD_AT": hold_at.event, "HOLD_AFTER": hold_at.after, "HOLD_FOLDER": self.folder}
            variables |= {"PYTHONPATH": Path(__file__).with_name("hook")}
        with (self.folder / "output").open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, words)),
                cwd=folder,
                env={name: str(value) for name, value in variables.items()},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return (self.folder / "output").read_text()

    def held(self):
        """Wait for the moment, and return the id of the process that is held there."""
        wait_until(lambda: (self.folder / "held").is_symlink() or self.process.poll() is not None)
        assert self.process.poll() is None, self.output
        return int(self._holder()[0])

    def held_job(self):
        """The same under SLURM, where the job is what gets a signal."""
        self.held()
        return self._holder()[1]

    def release(self):
        (self.folder / "held").unlink()

    def status(self, seconds=PATIENCE):
        """Wait for the end, of the command and of all that it started."""
        status = self.process.wait(seconds)
        wait_until(lambda: not self.living(), 60)
        return status

    def succeed(self):
        assert self.status() == 0, self.output
        assert "Traceback" not in self.output  # a rank other than the first can fail after it has sent its rows
        return self.output

    def living(self):
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                state, _, _, session = stat.read_text().rpartition(")")[2].split()[:4]
                if int(session) == self.process.pid and state != "Z":
                    found.append(int(stat.parent.name))
        return found

    def end(self):
        for process in self.living():
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        self.process.wait()
        print(self.output)  # shown if the test fails

    def _holder(self):
        return str((self.folder / "held").readlink()).split()


def assert_identical(folder, undisturbed):
    """To the last bit."""
    ignored = {"resumed_from_step": None}
    assert result_in(folder) | ignored == result_in(undisturbed) | ignored
    assert assignments_in(folder) == assignments_in(undisturbed)
    assert not list(folder.rglob("*.partial"))


def assert_same(folder, undisturbed):
    """Up to the order in which ranks add their sums."""
    ours, theirs = result_in(folder), result_in(undisturbed)
    assert ours["elbo"] == pytest.approx(theirs["elbo"], abs=1e-6)
    assert ours["history"]["elbo"] == pytest.approx(theirs["history"]["elbo"], abs=1e-6)
    for key in "arch", "steps", "rows", "paths", "confusion":
        assert ours[key] == theirs[key]
    exact = ["row", "id", "cluster", "path", "skipped"]
    assert assignments_in(folder).select(exact) == assignments_in(undisturbed).select(exact)
