"""The user's cache folder, and public files fetched into it.

pooch would start a broken transfer again from its first byte, and has no lock for the ranks and jobs that ask together.
"""

import hashlib
import os
import re
import urllib.request
import warnings
import zipfile
import zlib
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError

import platformdirs
from filelock import FileLock

from dmfa_lightning.support.bar import Bar
from dmfa_lightning.support.errors import DMFAError

ATTEMPTS = 3  # in a row that bring nothing new, before giving up
TIMEOUT = 20  # seconds of silence
BLOCK_BYTES = 2**20


def cache_home() -> Path:
    """Where downloads and prepared data are kept: `$DMFA_CACHE`, or the system's usual place."""
    return Path(os.environ.get("DMFA_CACHE") or platformdirs.user_cache_dir("dmfa-lightning")).expanduser()


def download_path(url: str, name: str) -> Path:
    """Where `fetch` keeps this file. Each address has a folder, so that the bytes of two are never mixed."""
    return cache_home() / "downloads" / hashlib.sha256(url.encode()).hexdigest()[:12] / name


def fetch(url: str, name: str, size: int | None = None) -> Path:
    """The file at `url`, downloaded once however many processes ask. A broken transfer resumes if the server can.

    A zip archive must pass its CRC checks. `size` is what others report, so a difference from it is only a warning.
    """
    target = download_path(url, name)
    if target.exists():
        return target
    partial = target.with_name(f"{name}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_name(f"{name}.lock")):
            if target.exists():
                return target
            _download(url, partial)
            if target.suffix == ".zip":
                _check_archive(url, partial)
            partial.replace(target)
            _version_file(partial).unlink(missing_ok=True)
    except (OSError, HTTPException) as error:
        kept = partial.stat().st_size if partial.exists() else 0
        again = "Repeat the command: it resumes if the server allows that, and otherwise starts again."
        progress = f"\nThe first {kept:,} bytes are kept. {again}" if kept else ""
        raise DMFAError(f"Could not download {name}: {_cause(error)}.{progress}\n{_by_hand(url)}") from None
    if size is not None and target.stat().st_size != size:
        message = f"{url} has {target.stat().st_size:,} bytes, not the expected {size:,}. It may be another edition."
        warnings.warn(message, stacklevel=2)
    return target


def _download(url: str, partial: Path) -> None:
    if not url.lower().startswith(("http://", "https://")):
        raise DMFAError(f"{url} is not an http or https address. Pass a local file as data.path=FILE.")
    partial.touch()
    furthest, failures = partial.stat().st_size, 0
    while True:
        try:
            return _transfer(url, partial)
        except (OSError, HTTPException):
            reached = partial.stat().st_size
            furthest, failures = max(furthest, reached), 0 if reached > furthest else failures + 1
            if failures == ATTEMPTS or not furthest:
                raise


def _transfer(url: str, partial: Path) -> None:
    """Append what `partial` lacks; or start again, if the server cannot resume or its file has changed."""
    have, version = partial.stat().st_size, _version_file(partial)
    headers = {"User-Agent": "dmfa-lightning"}
    if have:
        headers["Range"] = f"bytes={have}-"
        if version.exists() and version.read_text():
            headers["If-Range"] = version.read_text()
    try:
        response = urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=TIMEOUT)
    except HTTPError as error:
        if error.code != 416 or not have:  # 416: the file has no byte number `have`
            raise
        if error.headers.get("Content-Range") == f"bytes */{have}":
            return None
        partial.write_bytes(b"")
        return _transfer(url, partial)
    with response:
        start, total = _extent(response)
        if start > have:
            raise HTTPException("the server sent the wrong part of the file")
        if start < have:
            message = f"The server did not resume {partial.stem} (it cannot, or the file changed), so it starts again."
            warnings.warn(message, stacklevel=1)
        tag = response.headers.get("ETag", "")
        with partial.open("rb+") as file:
            file.truncate(file.seek(start))
            version.write_text(tag if tag.startswith('"') else response.headers.get("Last-Modified", ""))
            description = f"Downloading {partial.stem}"
            with Bar(desc=description, initial=start, total=total, unit="B", unit_scale=True, disable=None) as bar:
                while block := response.read1(BLOCK_BYTES):
                    bar.update(file.write(block))
            if total is not None and file.tell() < total:
                raise HTTPException("the connection broke")
    return None


def _extent(response: HTTPResponse) -> tuple[int, int | None]:
    """Where in the file the response starts, and the whole file's size if the server gives it."""
    if part := re.match(r"bytes (\d+)-\d+/(\d+)?", response.headers.get("Content-Range", "")):
        return int(part[1]), int(part[2]) if part[2] else None
    return 0, response.length


def _version_file(partial: Path) -> Path:
    """Holds the server's name for the edition of the file that `partial` is the start of."""
    return partial.with_suffix(".version")


def _check_archive(url: str, partial: Path) -> None:
    try:
        with zipfile.ZipFile(partial) as archive:
            failed = archive.testzip()
        fault = failed and f"{failed} fails its CRC check"
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        fault = str(error)
    if fault:
        partial.unlink()
        raise DMFAError(
            f"The download of {partial.stem} is damaged ({fault}) and was removed. Repeat the command to try again.\n"
            + _by_hand(url)
        )


def _cause(error: Exception) -> str:
    if isinstance(error, HTTPError):
        return f"the server answered {error.code} {error.reason}"
    return f"no network connection ({error.reason})" if hasattr(error, "reason") else str(error)


def _by_hand(url: str) -> str:
    return f"You can also fetch\n  {url}\nyourself, on any machine, and pass it as data.path=FILE."
