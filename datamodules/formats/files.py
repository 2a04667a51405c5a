"""One input file, which may be compressed or lie inside archives, as a stream of bytes."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from dmfa_lightning.support import limits
from dmfa_lightning.support.bar import Bar
from dmfa_lightning.support.errors import DMFAError

COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
ARCHIVES = (".zip", ".kmz")
# zipfile raises RuntimeError for a password and for a method that it lacks, and ValueError for a wild offset.
UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class InputFile:
    path: Path
    members: tuple[str, ...] = ()  # the way in through zip archives, outermost first
    partitions: tuple[tuple[str, str], ...] = ()  # the `column=value` folders above a part of a data set

    @property
    def name(self) -> str:
        return "/".join([str(self.path), *self.members])

    @property
    def suffix(self) -> str:
        """Of the content, in lower case: ".csv" for train.CSV.gz."""
        name = PurePosixPath(self.name.lower())
        return name.with_suffix("").suffix if name.suffix in COMPRESSIONS else name.suffix

    def stamp(self) -> dict[str, Any]:
        """JSON that changes when the file does."""
        with self._reported():
            status = self.path.stat()
        path = "/".join([str(self.path.resolve()), *self.members])
        stamp = {"path": path, "size": status.st_size, "mtime_ns": status.st_mtime_ns}
        if self.path.suffix.lower() == ".shp":  # its columns and its coordinate system are in files of their own
            parts = (self.path.with_suffix(case(s)) for s in (".dbf", ".prj", ".cpg") for case in (str, str.upper))
            stamp["parts"] = [InputFile(part).stamp() for part in parts if part.exists()]
        if self.suffix == ".mtx" and (companions := self.companions("features", "genes", "barcodes")):
            stamp["parts"] = [companion.stamp() for companion in companions]
        return stamp

    def companions(self, *stems: str) -> list["InputFile"]:
        """The files beside `sample_matrix.mtx` that are called `sample_STEM.tsv`, whether packed or not."""
        own = PurePosixPath(self.members[-1] if self.members else self.path.name)
        prefix = re.sub(r"(matrix)?\.mtx(\.\w+)?$", "", own.name, flags=re.IGNORECASE)
        ends = [f"{joint}{stem}.tsv{packing}" for stem in stems for joint in ("", "_", ".") for packing in ("", ".gz")]
        names = [str(own.with_name(prefix + end)) for end in ends]
        if not self.members:
            return [InputFile(path) for name in names if (path := self.path.with_name(name)).is_file()]
        listed = InputFile(self.path, self.members[:-1]).list_archive()
        return [InputFile(self.path, (*self.members[:-1], name)) for name in names if name in listed]

    @contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        """The unpacked content, from start to end."""
        with ExitStack() as stack:
            with self._reported():
                packed = stack.enter_context(self.path.open("rb"))
                stream = self._enter_members(packed, stack)
                if unpack := self._decompressor(stream):
                    stream = stack.enter_context(unpack(stream))
            bar = stack.enter_context(progress_bar(self, self.path.stat().st_size, "B"))
            yield io.BufferedReader(_Watched(self, stream, lambda: bar.update(max(packed.tell() - bar.n, 0))))

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """The content as a plain file, for the formats that are not read from start to end."""
        with self._reported(), self.path.open("rb") as packed:
            plain = not self.members and not self._decompressor(packed)
        if plain:
            yield self.path
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps what is mapped
            path = Path(folder, "unpacked" + self.suffix)
            try:
                with self.open() as stream, path.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
            except OSError as error:
                raise DMFAError(f"Cannot unpack {self.name} in {folder}: {error.strerror}. Set TMPDIR.") from None
            yield path

    def list_archive(self) -> list[str]:
        """The files in this one, which is a zip archive."""
        with self._reported(), ExitStack() as stack:
            stream = self._enter_members(stack.enter_context(self.path.open("rb")), stack)
            return [entry.filename for entry in zipfile.ZipFile(stream).infolist() if not entry.is_dir()]

    def check_size(self, size: int) -> None:
        if size > limits.MAX_UNPACKED_BYTES:
            raise DMFAError(
                f"{self.name} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes. Split it up."
            )

    def _enter_members(self, stream: IO[bytes], stack: ExitStack) -> Any:
        for member in self.members:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            size = archive.getinfo(member).file_size
            self.check_size(size)
            stream = stack.enter_context(archive.open(member))
            if member.lower().endswith(ARCHIVES):
                stream = io.BufferedReader(_InnerArchive(stream, size))
        return stream

    def _decompressor(self, stream: Any) -> Callable[..., Any] | None:
        # gzip goes by content, since browsers unpack it and keep the name.
        if stream.peek(2)[:2] == b"\x1f\x8b":
            return gzip.open
        suffix = PurePosixPath(self.name.lower()).suffix
        return None if suffix == ".gz" else COMPRESSIONS.get(suffix)

    @contextmanager
    def _reported(self) -> Iterator[None]:
        try:
            yield
        except DMFAError:
            raise
        except (FileNotFoundError, PermissionError) as error:
            raise DMFAError(f"{self.name} cannot be opened: {error.strerror}.") from None
        except UNPACKING_ERRORS as error:
            raise damaged(self, error) from None


def damaged(file: InputFile, error: Exception) -> DMFAError:
    reason = str(error).strip().split("\n")[0][:200] or "it ends early"
    return DMFAError(f"{file.name} is damaged, cut off or locked ({reason}). Download or save it again.")


def progress_bar(file: InputFile, total: int, unit: str) -> Bar:
    """Shown on a terminal, once a read has taken a second."""
    return Bar(desc=file.path.name, total=total, unit=unit, unit_scale=True, disable=None, delay=1, leave=False)


class _Watched(io.RawIOBase):
    """Counts what is unpacked, shows progress, and turns the errors of every unpacker into ours."""

    def __init__(self, file: InputFile, stream: Any, show_progress: Callable[[], object]) -> None:
        self._file, self._stream, self._show_progress, self._size = file, stream, show_progress, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with self._file._reported():
            count: int = self._stream.readinto(buffer)
        self._size += count
        self._file.check_size(self._size)
        self._show_progress()
        return count


class _InnerArchive(io.RawIOBase):
    """A zip inside a zip.

    Each backward seek in a member unpacks it again from its start, and zipfile hops about the index at the end of an
    archive. Keeping that end in memory makes one pass of five.
    """

    TAIL_BYTES = 2**20

    def __init__(self, member: IO[bytes], size: int) -> None:
        self._member, self._size, self._position = member, size, 0
        self._tail_start = max(size - self.TAIL_BYTES, 0)
        member.seek(self._tail_start)
        self._tail = member.read()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._tail_start:
            start = self._position - self._tail_start
            data = self._tail[start : start + len(buffer)]
        else:
            self._member.seek(self._position)
            data = self._member.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
