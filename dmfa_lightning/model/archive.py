"""Versioned files of tensors and plain values: the model file and checkpoints. Opening one never runs code."""

import io
import stat
import zipfile
from pathlib import Path
from typing import Any

import torch

from dmfa_lightning.support.atomic import atomic_write
from dmfa_lightning.support.errors import DMFAError


def write_archive(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    # Serialised first: torch's own writer turns a full disk into an error that does not say so.
    buffer = io.BytesIO()
    torch.save({"format": f"dmfa-lightning {kind}", "format_version": version, **content}, buffer)
    with atomic_write(path) as partial:
        partial.write_bytes(buffer.getbuffer())


class DamagedFileError(DMFAError):
    """Cut off, altered, or never a file of this kind."""

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__(f"{path} is damaged, or is not a {kind} file of dmfa-lightning. Copy or train it again.")


def read_archive(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    if not path.is_file():
        raise DMFAError(f"There is no {kind} file at {path}.")
    try:
        # torch.load ignores the checksums, and gives uninitialised memory for an entry that is marked as a folder.
        with zipfile.ZipFile(path) as archive:
            has_folder = any(entry.external_attr & stat.FILE_ATTRIBUTE_DIRECTORY for entry in archive.infolist())
            intact = archive.testzip() is None and not has_folder
        content = torch.load(path, map_location="cpu", weights_only=True) if intact else {}
        is_newer = content["format"] == f"dmfa-lightning {kind}" and content["format_version"] > newest_version
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # damage can surface as nearly anything
        raise DamagedFileError(path, kind) from error
    if content["format"] != f"dmfa-lightning {kind}":
        raise DamagedFileError(path, kind)
    if is_newer:
        raise DMFAError(
            f"{path} has {kind} format {content['format_version']}, newer than the {newest_version} that this "
            "dmfa-lightning reads. Upgrade dmfa-lightning."
        )
    return content
