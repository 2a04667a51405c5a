"""NumPy's archive of arrays, and SciPy's sparse matrix in the same form."""

from contextlib import suppress
from tokenize import TokenError

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats.columns import find_column, list_names, quote
from dmfa_lightning.datamodules.formats.files import UNPACKING_ERRORS, InputFile, damaged
from dmfa_lightning.datamodules.formats.matrix import Axis, Matrix, MatrixTable, choose_matrix
from dmfa_lightning.datamodules.formats.typed import MASKED_FIELDS, unmasked
from dmfa_lightning.support.errors import DMFAError

_USUAL_NAMES = ("X", "embeddings", "embedding", "features", "vectors", "data")


def open_npz(file: InputFile, wanted: str | None, transpose: bool | None) -> MatrixTable:
    """One array is the matrix. Those with a value for each of its rows annotate them, and a mask marks its gaps."""
    arrays, unread = _arrays(file)
    notes = [f"passed over {list_names(unread)}, which would have to be unpickled"] if unread else []
    if {"format", "shape", "data"} <= arrays.keys():
        return MatrixTable(file, Matrix.in_memory(_sparse(file), Axis(), Axis()), ["SciPy sparse matrix"], transpose)
    name = _choose(file, arrays, wanted, unread)
    values = unmasked(arrays.pop(name))
    mask = find_column(list(arrays), f"{name}_mask", "mask")
    if mask and arrays[mask].shape in (values.shape, ()):
        values = np.where(arrays.pop(mask), np.nan, values)
        notes.append(f"the cells that {quote(mask)} marks are gaps")
    header = find_column(list(arrays), "feature_names", "columns")
    names = arrays.pop(header).astype(str).tolist() if header and arrays[header].shape == values.shape[1:] else None
    rows, columns = (_annotations(arrays, size) for size in values.shape)
    matrix = Matrix.in_memory(values, Axis(None, rows), Axis(names, columns))
    return MatrixTable(file, matrix, [f"NumPy archive, with {quote(name)}", *notes], transpose)


def _arrays(file: InputFile) -> tuple[dict[str, np.ndarray], list[str]]:
    """And the names of those that hold Python objects."""
    arrays, unread = {}, []
    with file.on_disk() as path:
        try:
            with np.load(path) as archive:
                file.check_size(sum(entry.file_size for entry in archive.zip.infolist()))
                for name in archive.files:
                    try:
                        arrays[name] = np.asarray(archive[name])
                    except ValueError as error:
                        if "allow_pickle" not in str(error):
                            raise
                        unread.append(name)
        except DMFAError:
            raise
        except (*UNPACKING_ERRORS, SyntaxError, TokenError) as error:
            raise damaged(file, error) from None
    return arrays, unread


def _sparse(file: InputFile) -> object:
    from scipy.sparse import load_npz

    with file.on_disk() as path:
        try:
            matrix = load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # nothing else checks its indices
        except (*UNPACKING_ERRORS, KeyError) as error:
            raise damaged(file, error) from None
    return matrix


def _choose(file: InputFile, arrays: dict[str, np.ndarray], wanted: str | None, unread: list[str]) -> str:
    matrices = [
        name
        for name, array in arrays.items()
        if array.ndim == 2
        and (array.dtype.kind in "biuf" or array.dtype.names == MASKED_FIELDS)
        and not name.lower().endswith("mask")
    ]
    if not matrices:
        held = [f"{name} {array.shape}" for name, array in arrays.items()] + [f"{name} (objects)" for name in unread]
        raise DMFAError(f"{file.name} has no array of numbers as rows by columns. It holds {list_names(held)}.")
    if wanted is not None:
        return choose_matrix(file, wanted, matrices)
    if len(matrices) == 1:
        return matrices[0]
    if len(usual := {find_column(matrices, name) for name in _USUAL_NAMES} - {None}) == 1:
        return str(usual.pop())
    raise DMFAError(f"{file.name} has several matrices: {list_names(matrices)}. Choose one with data.matrix.")


def _annotations(arrays: dict[str, np.ndarray], size: int) -> dict[str, pa.Array]:
    columns = {}
    for name, array in arrays.items():
        if array.shape in ((size,), (size, 1)):
            with suppress(pa.ArrowException, UnicodeError):
                columns[name] = pa.array(array.ravel().astype(str) if array.dtype.kind == "S" else array.ravel())
    return columns
