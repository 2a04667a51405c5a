"""What is said and kept of a job that fails."""

import errno
import json
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from dmfa_lightning.support.atomic import write_json
from dmfa_lightning.support.errors import DMFAError

if TYPE_CHECKING:
    from dmfa_lightning.training.job import Job

FAILURE = "failure.json"


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error}. Free some space for out, or for the cache (DMFA_CACHE moves it), and repeat the command."
    return str(error) if isinstance(error, DMFAError | OSError) else f"{type(error).__name__}: {error}"


def record_failure(job: "Job", error: BaseException) -> None:
    # A full disk or a damaged cache is not the candidate's fault, and must not decide the ranking.
    of_storage = isinstance(error, OSError) or not job.cache.folder.exists()
    job.folder.mkdir(parents=True, exist_ok=True)
    write_json(job.folder / FAILURE, {"reason": explain(error), "stops_the_sweep": of_storage})


def failure_of(job: "Job") -> dict[str, Any]:
    with suppress(OSError):
        return json.loads((job.folder / FAILURE).read_text())
    return {"reason": "It left no result."}
