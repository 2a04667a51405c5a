"""The HDF5 files of single cells: AnnData's .h5ad, and 10x Genomics' .h5."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats.columns import list_names, quote
from dmfa_lightning.datamodules.formats.files import InputFile, damaged
from dmfa_lightning.datamodules.formats.matrix import Axis, Matrix, MatrixTable, choose_matrix, needs_extra
from dmfa_lightning.datamodules.formats.matrix_market import cell_table
from dmfa_lightning.support.errors import DMFAError


def open_hdf5(file: InputFile, wanted: str | None, transpose: bool | None) -> MatrixTable | None:
    """None if it is neither."""
    with _opened(file) as root:
        if "obs" in root and "var" in root:
            read = _anndata if "encoding-type" in root.attrs else _early_anndata
            places, matrix = read(file, root, wanted)
        elif group := next((item for item in root.values() if {"barcodes", "indptr"} <= _keys(item)), None):
            return _cell_ranger(file, group, wanted, transpose)
        else:
            return None
    chosen, others = _choose(file, wanted, places), f" (data.matrix chooses among {list_names(places)})"
    return MatrixTable(file, matrix, [f"AnnData, with {quote(chosen)}" + others * (len(places) > 1)], transpose)


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    try:
        import anndata  # noqa: F401
        import h5py
    except ImportError:
        raise needs_extra(file, "an HDF5 file. Of those, .h5ad and 10x's .h5 are read", "cells") from None
    with file.on_disk() as path:
        try:
            with h5py.File(path, "r") as root:
                yield root
        except DMFAError:
            raise
        except Exception as error:  # anndata has errors of its own for each element that it cannot read
            raise damaged(file, error) from None


def _choose(file: InputFile, wanted: str | None, places: list[str]) -> str:
    """A layer or an entry of obsm also goes by its own name alone."""
    short = {place.rpartition("/")[2]: place for place in reversed(places)}
    wanted = "X" if wanted is None else str(wanted).replace("layers.", "layers/").replace("obsm.", "obsm/")
    return short.get(wanted) or choose_matrix(file, wanted, places)


def _anndata(file: InputFile, root: Any, wanted: str | None) -> tuple[list[str], Matrix]:
    """A matrix that is stored by rows stays on the disk."""
    from anndata.io import read_elem

    places = ["X"] * ("X" in root) + ["raw"] * ("X" in _keys(root.get("raw")))
    places += [f"{group}/{key}" for group in ("layers", "obsm") for key in sorted(_keys(root.get(group)))]
    chosen = _choose(file, wanted, places)
    place, genes = ("raw/X", "raw/var") if chosen == "raw" else (chosen, "var")
    cells, encoding = _axis(read_elem(root["obs"])), root[place].attrs.get("encoding-type")
    if chosen.startswith("obsm/"):
        return places, _embedding(file, chosen, read_elem(root[place]), cells)
    if encoding == "csc_matrix":
        return places, Matrix.in_memory(read_elem(root[place]), cells, _axis(read_elem(root[genes])))

    @contextmanager
    def opened() -> Iterator[Any]:
        with _opened(file) as root:
            yield _StoredRows(root[place]) if encoding == "csr_matrix" else root[place]

    return places, Matrix(opened, cells, _axis(read_elem(root[genes])))


class _StoredRows:
    """A CSR matrix on the disk. anndata's own class for that breaks when private parts of SciPy change."""

    def __init__(self, group: Any) -> None:
        self._group, self._starts, self.shape = group, group["indptr"][:], tuple(group.attrs["shape"].tolist())

    def __getitem__(self, rows: slice) -> Any:
        from scipy.sparse import csr_array

        first, last, _ = rows.indices(self.shape[0])
        starts = self._starts[first : last + 1]
        parts = (self._group[part][starts[0] : starts[-1]] for part in ("data", "indices"))
        block = csr_array((*parts, starts - starts[0]), shape=(last - first, self.shape[1]))
        block.check_format()
        return block


def _early_anndata(file: InputFile, root: Any, wanted: str | None) -> tuple[list[str], Matrix]:
    """Files from before anndata 0.8 can only be read whole."""
    from anndata import read_h5ad

    with warnings.catch_warnings(action="ignore"):  # that the format is old
        data = read_h5ad(root.filename)
    matrices = {"X": data.X, "raw": data.raw and data.raw.X}
    matrices |= {f"{group}/{key}": value for group in ("layers", "obsm") for key, value in getattr(data, group).items()}
    places = [place for place, matrix in matrices.items() if matrix is not None]
    chosen, cells = _choose(file, wanted, places), _axis(data.obs)
    if chosen.startswith("obsm/"):
        return places, _embedding(file, chosen, matrices[chosen], cells)
    return places, Matrix.in_memory(matrices[chosen], cells, _axis((data.raw if chosen == "raw" else data).var))


def _embedding(file: InputFile, place: str, values: Any, cells: Axis) -> Matrix:
    if len(values.shape) != 2:
        raise DMFAError(f"data.matrix: {quote(place)} of {file.name} has the shape {values.shape}. Choose another.")
    if hasattr(values, "columns"):
        return Matrix.in_memory(values.to_numpy(float), cells, Axis(list(map(str, values.columns))))
    names = [f"{place.removeprefix('obsm/')}_{entry}" for entry in range(values.shape[1])]
    return Matrix.in_memory(values, cells, Axis(names))


def _axis(frame: Any) -> Axis:
    columns = {str(name): pa.chunked_array(pa.array(frame[name], from_pandas=True)) for name in frame.columns}
    return Axis(list(map(str, frame.index)), {name: column.combine_chunks() for name, column in columns.items()})


def _cell_ranger(file: InputFile, group: Any, wanted: str | None, transpose: bool | None) -> MatrixTable:
    from scipy.sparse import csc_array

    def texts(*places: str) -> list[str]:
        return next((np.char.decode(group[at][:].astype("S"), "utf-8").tolist() for at in places if at in group), [])

    counts = csc_array(tuple(group[part][:] for part in ("data", "indices", "indptr")), shape=tuple(group["shape"]))
    counts.check_format()
    genes, kinds = texts("features/name", "gene_names"), texts("features/feature_type")
    return cell_table(file, counts, genes, kinds, texts("barcodes"), wanted, transpose)


def _keys(item: Any) -> set[str]:
    return set(item.keys()) if hasattr(item, "keys") else set()
