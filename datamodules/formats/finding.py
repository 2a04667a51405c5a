"""From the path that a user gives to the files that it means."""

import glob
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from dmfa_lightning.datamodules.formats.columns import list_names
from dmfa_lightning.datamodules.formats.files import ARCHIVES, COMPRESSIONS, InputFile
from dmfa_lightning.support.errors import DMFAError

_PART_SUFFIXES = {".parquet", ".pq", ".gpx", ".plt"}  # several of these in one archive are parts of one data set
_DATA_SUFFIXES = {
    *(".parquet", ".pq", ".gpx"),
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".arrow", ".arrows", ".feather", ".ipc", ".npy"),
    *(".xlsx", ".xlsm", ".geojson", ".geojsonl", ".json", ".wkt", ".zip"),
}
# These often lie beside a table as a copy or a backdrop, so they count only where there is nothing else.
_RARER_SUFFIXES = {".jsonl", ".ndjson", ".geoparquet", ".gpkg", ".shp", ".kml", ".kmz", ".plt"}
_RARER_SUFFIXES |= {".arff", ".gct", ".h5ad", ".h5", ".npz"}
_NOT_DATA = re.compile(r"(^|/)([._]|~\$|(readme|licen[sc]e)(\.\w+)?$)", re.IGNORECASE)
_MAX_ARCHIVE_DEPTH = 3


def find_files(path: str, prefer: str | None = None) -> list[InputFile]:
    """The files of a path, folder or glob, in natural order (part-2 before part-10).

    `archive.zip/name` picks members of an archive, and so does `prefer` in any archive or folder that has that name.
    """
    if not str(path).strip():
        raise DMFAError("data.path is empty. Name a file, a folder or a glob.")
    target = Path(str(path)).expanduser()
    try:
        files = _look_up(target, prefer)
    except OSError as error:
        raise DMFAError(f"{path} cannot be opened: {error.strerror}.") from None
    if not files:
        raise DMFAError(f"{path} does not exist, and no file matches it (from {Path.cwd()}). Check the path.")
    return files


def _look_up(target: Path, prefer: str | None) -> list[InputFile]:
    if target.is_dir():
        return _in_folder(target, prefer)
    if target.is_file():
        return _unwrap(InputFile(target), prefer)
    if target.exists():
        raise DMFAError(f"{target} is a pipe or a device, which cannot be read twice. Save it to a file first.")
    for parent in target.parents:
        if parent.suffix.lower() == ".zip" and parent.is_file():
            return _unwrap(InputFile(parent), prefer, pattern=target.relative_to(parent).as_posix())
    matches = [Path(match) for match in _in_order(glob.glob(str(target), recursive=True))]  # noqa: PTH207 (absolute)
    plain = [match for match in matches if match.is_file() and not match.name.startswith("~$")]
    return [file for match in plain or filter(Path.is_dir, matches) for file in _look_up(match, prefer)]


def _in_folder(folder: Path, prefer: str | None) -> list[InputFile]:
    names = _data_names(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    names = _preferred(names, prefer)[:1] or names
    if not names:
        raise DMFAError(f"The folder {folder} holds no data file, such as .csv or .parquet. Name the file itself.")
    files = [
        replace(file, partitions=_partitions(name))
        for name in names
        for file in _unwrap(InputFile(folder / name), prefer)
    ]
    if len({file.suffix for file in files}) > 1:
        commonest = Counter(map(_glob_for, names)).most_common(1)[0][0]
        raise DMFAError(
            f"The folder {folder} holds files of several kinds: {list_names(names)}.\n"
            f"Name one file, or choose with a glob such as '{folder / commonest}'."
        )
    return files


def _glob_for(name: str) -> str:
    """For the files as deep in the folder as this one, and with the same ending."""
    packed = "|".join(map(re.escape, [*COMPRESSIONS, ".zip"]))
    return "*/" * name.count("/") + "*" + "".join(re.findall(rf"\.\w+(?:{packed})?$", name))


def _unwrap(file: InputFile, prefer: str | None, pattern: str | None = None) -> list[InputFile]:
    if not file.name.lower().endswith(ARCHIVES):
        return [file]
    if len(file.members) == _MAX_ARCHIVE_DEPTH:
        raise DMFAError(f"{file.name} lies more than {_MAX_ARCHIVE_DEPTH} archives deep. Unpack it first.")
    members = file.list_archive()
    if pattern:
        names = [name for name in members if name == pattern or (fnmatch(name, pattern) and not _NOT_DATA.search(name))]
    else:
        names = _data_names(members) or (members if len(members) == 1 else [])
        names = _preferred(names, prefer)[:1] or names
    if not names:
        raise DMFAError(f"{file.name} holds no {pattern or 'data file'}. It holds: {list_names(members)}.")
    suffixes = {InputFile(Path(name)).suffix for name in names}
    if len(names) > 1 and not pattern and not (len(suffixes) == 1 and suffixes <= _PART_SUFFIXES):
        raise DMFAError(
            f"{file.name} holds several files: {list_names(names)}.\n"
            f"Choose one by the path '{file.name}/{names[0]}', or several with a * in it."
        )
    inner = [InputFile(file.path, (*file.members, name), _partitions(name)) for name in _in_order(names)]
    return [found for member in inner for found in _unwrap(member, prefer)]


def _data_names(names: Iterable[str]) -> list[str]:
    suffixes = {name: InputFile(Path(name)).suffix for name in names if not _NOT_DATA.search(name)}
    if matrices := [name for name, suffix in suffixes.items() if suffix == ".mtx"]:  # the rest names their genes
        # Cell Ranger writes the cells twice: alone, and among the empty droplets.
        return _in_order([name for name in matrices if "filtered_" in name] or matrices)
    usual = [name for name, suffix in suffixes.items() if suffix in _DATA_SUFFIXES]
    if ".fcs" in suffixes.values():  # a panel or a list of samples often lies beside them
        usual = [name for name, suffix in suffixes.items() if suffix == ".fcs"]
    if ".plt" in suffixes.values():  # GeoLife keeps the modes of transport beside the trips
        usual = [name for name in usual if PurePosixPath(name).name != "labels.txt"]
    return _in_order(usual or (name for name, suffix in suffixes.items() if suffix in _RARER_SUFFIXES))


def _preferred(names: list[str], prefer: str | None) -> list[str]:
    wanted = [f"{prefer}{packing}".lower() for packing in ("", ".zip", ".gz")] if prefer else []
    return [name for name in names if PurePosixPath(name).name.lower() in wanted]


def _partitions(name: str) -> tuple[tuple[str, str], ...]:
    pairs = [folder.partition("=") for folder in PurePosixPath(name).parent.parts]
    return tuple((unquote(column), unquote(value)) for column, equals, value in pairs if equals)


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))
