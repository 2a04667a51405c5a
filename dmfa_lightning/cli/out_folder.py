"""The output folder belongs to one command, and to one process at a time."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from dmfa_lightning.datamodules.prepare import cache_key
from dmfa_lightning.support.atomic import write_json
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.job import Settings
from dmfa_lightning.training.keys import KEYS

FORMAT_VERSION = 2
# Version 1 recorded these defaults, where the same command now leaves the choice open.
FORMER_DEFAULTS = {
    "standardize": True,
    "model.tail_degrees": None,
    "model.shared_noise": False,
    "model.concentration": 1.0,
    "model.deep_concentration": 1.0,
    "inference.tolerance": 1e-5,
}
RECORD, LOCK = "command.json", ".lock"
RESULTS = (
    "result.json",
    "model.pt",
    "assignments.parquet",
    "sample.parquet",
    "routes.geojson",
    "report.html",
    "ranking.csv",
    "checkpoint.pt",
    "best",
    "jobs",
)


def identity(settings: Settings) -> dict[str, Any]:
    """All that decides a job's result. Where it runs and how it logs may change when it is resumed."""
    config = settings.config
    keys = {"model.name": config["model"].get("name")}
    for key in KEYS:
        if key.decides_result:
            keys[key.path] = (config[key.group] if key.group else config).get(key.field)
    return keys | {"data": cache_key(settings.source)}


def former_keys(config: dict[str, Any]) -> list[str]:
    """If the first release began the run in `out`, the keys that continue it with that release's defaults."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(Path(str(config["out"]), RECORD).expanduser().read_text())
        if record["format_version"] == 1:
            data = {"split": "false", "clean": "false", "as_is": "true"}
            keys = ["goal=density", *(f"data.{key}={data[key]}" for key in data if key in config["data"])]
            return keys + ["sweep.halving=false"] * (config["sweep"]["halving"] == "auto")
    return []


def default_folder(identities: list[dict[str, Any]]) -> Path:
    if job := os.environ.get("SLURM_JOB_ID"):  # so that a requeued job finds its checkpoint
        return Path("runs", f"slurm-{job}-{hashlib.sha256(json.dumps(identities).encode()).hexdigest()[:6]}")
    return Path("runs", f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{uuid.uuid4().hex[:4]}")


@contextmanager
def claim(folder: Path, identities: list[dict[str, Any]], is_sweep: bool) -> Iterator[str]:
    """Hold the folder for these jobs, and yield the name of their W&B group."""
    if folder.exists() and not folder.is_dir():
        raise DMFAError(f"out={folder} is a file. Name a folder.")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        raise DMFAError(f"Another process is working in out={folder}. Wait for it, or choose another out.") from None
    with held:
        group = _adopt(folder, {"format_version": FORMAT_VERSION, "sweep": is_sweep, "jobs": identities})
        try:
            yield group
        except DMFAError:
            if not _results(folder):  # a refused command leaves nothing behind
                with suppress(OSError):  # which would hide the refusal
                    _clear(folder, lock)
                    if is_new:
                        folder.rmdir()
            raise


def _clear(folder: Path, lock: BaseFileLock) -> None:
    """A lock's file goes while it is held, or it might be another's by then. Windows deletes none that is held."""
    for name in (RECORD, ".job.lock"):
        (folder / name).unlink(missing_ok=True)
    try:
        (folder / LOCK).unlink(missing_ok=True)
    except PermissionError:
        lock.release()
        (folder / LOCK).unlink(missing_ok=True)


def _results(folder: Path) -> list[str]:
    return [name for name in RESULTS if (folder / name).exists()]


def _adopt(folder: Path, record: dict[str, Any]) -> str:
    if not _results(folder):
        group = f"{folder.resolve().name[:100]}-{uuid.uuid4().hex[:6]}"
        write_json(folder / RECORD, record | {"group": group})
        return group
    try:
        earlier = json.loads((folder / RECORD).read_text())
        difference = _difference(earlier, record)
    except (OSError, ValueError, KeyError, TypeError):
        difference = f"it has {', '.join(_results(folder))}, and its {RECORD} is missing or damaged"
    if difference:
        raise DMFAError(
            f"out={folder} holds the results of another command: {difference}.\n"
            "Nothing was changed. Choose another out, or remove that folder."
        )
    return earlier["group"]


def _difference(earlier: dict[str, Any], now: dict[str, Any]) -> str | None:
    def kind(record: dict[str, Any]) -> str:
        return f"a sweep of {len(record['jobs'])}" if record["sweep"] else "a single run"

    if kind(earlier) != kind(now):
        return f"that was {kind(earlier)}, and this is {kind(now)}"
    for before, after in zip(earlier["jobs"], now["jobs"], strict=True):
        for key, value in before.items():  # a key that a later version adds is no difference
            was_default = earlier["format_version"] == 1 and (key, value) in FORMER_DEFAULTS.items()
            if value != after.get(key) and not (was_default and after.get(key) in ("auto", None)):
                return (
                    "the data or its settings differ"
                    if key == "data"
                    else f"{key} was {value}, and is now {after.get(key)}"
                )
    return None
