"""Checking and converting what a Python user hands over: arrays, tensors, data frames, weights and known labels."""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from datetime import timedelta
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_array, csr_array, issparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data
from torch.utils.data import DataLoader

from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.formats import list_names
from dmfa_lightning.datamodules.table.ids import judge_numbering
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.limits import MAX_FEATURES

_ROWS_JUDGED, _COLUMNS_JUDGED = 2000, 100
_NO_NUMBERS = (str, bytes, timedelta, list, np.ndarray)


def checked_values(estimator: BaseEstimator, X: Any, *, reset: bool) -> np.ndarray | csr_array:
    """Floats, with NaN in each gap. The estimator's columns are set if `reset`, and otherwise checked."""
    _refuse_files_and_streams(X)
    X = _with_nan_in_gaps(X)
    _refuse_text(X, None if reset else getattr(estimator, "feature_names_in_", None))
    values = validate_data(
        estimator, X, reset=reset, accept_sparse="csr", dtype=[np.float64, np.float32], ensure_all_finite=False
    )
    if values.shape[1] > MAX_FEATURES:
        raise DMFAError(f"X has {values.shape[1]:,} columns, and the limit is {MAX_FEATURES:,}.")
    if issparse(values):
        values = csr_array(values, copy=not values.has_canonical_format)
        values.sum_duplicates()
    if np.isinf(values.data if issparse(values) else values).any():
        row, column = (each[0] for each in (abs(values) == np.inf).nonzero())
        name = repr(estimator.feature_names_in_[column]) if hasattr(estimator, "feature_names_in_") else column
        raise DMFAError(f"X holds infinity in row {row}, column {name}. Use NaN for a value that is unknown.")
    return values


def column_warnings(data: ArrayRows) -> list[str]:
    """Of columns that `data=table` would leave out or doubt. An estimator must keep every column that it is given."""
    names, said = data.manifest.features, []
    head = data.values[next(data.values.blocks())][:_ROWS_JUDGED, :_COLUMNS_JUDGED]
    whole = np.flatnonzero((head == head.round()).all(axis=0)).tolist() if data.manifest.recipe["features"] else []
    if ids := [names[at] for at in whole if judge_numbering(names[at], head[:, at], is_first=at == 0)]:
        said.append(
            "X has column(s) that may only number the rows, and the clusters would then follow them: "
            f"{list_names(ids)}. If so, leave them out, or make them the index."
        )
    if empty := [name for name, lowest in zip(names, data.manifest.lowest, strict=True) if lowest == np.inf]:
        said.append(f"X has column(s) with no value, which impute cannot estimate: {list_names(empty)}. Drop them.")
    return said


def shaped_like(X: Any, values: np.ndarray | csr_array) -> Any:
    """A pandas data frame stays one, and a SciPy matrix keeps its format."""
    if hasattr(X, "iloc"):
        dense = values if isinstance(values, np.ndarray) else values.toarray()
        return type(X)(dense, index=X.index, columns=X.columns)
    return type(X)(values) if issparse(X) else values


def row_names(X: Any) -> Any:
    """A pandas data frame's index, unless it only counts the rows."""
    return X.index if hasattr(X, "iloc") and not np.array_equal(X.index, np.arange(len(X))) else None


def checked_weights(sample_weight: Any, rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(rows)
    weights = _with_nan_in_gaps(sample_weight)
    weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,):
        raise DMFAError(f"sample_weight has shape {weights.shape}, but X has {rows} rows.")
    if (weights < 0).any():
        raise DMFAError(f"sample_weight is negative in row {np.argmax(weights < 0)}.")
    if not weights.any():
        raise DMFAError("sample_weight is zero in every row: at least one weight must be above zero.")
    return weights


def checked_labels(known_labels: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the rows that have a label, and their labels, which are all whole numbers or all text."""
    if known_labels is None:
        return np.zeros(0, int), np.zeros(0, int)
    # A list goes by way of objects, or NumPy would turn a -1 among texts into text.
    labels = np.array(known_labels, object) if isinstance(known_labels, list | tuple) else known_labels
    labels = np.asarray(_with_nan_in_gaps(labels))
    labels = _with_nan_in_gaps(labels)  # an array of pandas shows its NA only now
    if labels.shape != (rows,):
        raise DMFAError(
            f"known_labels has shape {labels.shape}, but X has {rows} rows. Give one for each row, with -1 if unknown."
        )
    is_unknown = (labels != labels) | (labels == -1)
    if labels.dtype.kind in "OUT":
        is_unknown |= np.equal(labels.astype(object), None) | (labels == "-1") | (labels == "")  # type: ignore[call-overload]
    numbers = np.flatnonzero(~is_unknown)
    given = labels[numbers].tolist()
    if given and all(isinstance(label, str) for label in given):
        return numbers, np.array(given, object)
    if bad := [label for label in dict.fromkeys(given) if not _is_whole_number(label)]:
        raise DMFAError(
            f"known_labels holds {bad[0]!r} in row {numbers[given.index(bad[0])]}. "
            "Labels must be all whole numbers from 0, or all text, with -1 for a row whose label is unknown."
        )
    return numbers, np.array(given, int)


def _is_whole_number(label: Any) -> bool:
    return isinstance(label, Integral | Real) and 0 <= float(label) < 2**53 and label == int(float(label))


def _refuse_files_and_streams(X: Any) -> None:
    command = "dmfa train data=table data.path=FILE"
    if isinstance(X, str | PathLike):
        raise DMFAError(f"X is a file's name, and DMFA takes rows in memory. Read the file first, or run: {command}")
    is_endless = isinstance(X, Iterable) and not (isinstance(X, Sized) or hasattr(X, "__array__"))
    if is_endless or isinstance(X, DataLoader):
        raise DMFAError(
            f"X is a {type(X).__name__}, but DMFA takes rows that are all in memory, such as an array.\n"
            "To learn from chunks, call partial_fit on each in turn, and likewise predict. For data that is larger "
            f"than memory, the command line streams a file and makes the whole fit: {command}"
        )


def _with_nan_in_gaps(X: Any) -> Any:
    """In place of masked cells and pandas' NA. A tensor becomes an array."""
    if isinstance(X, torch.Tensor):
        return _from_tensor(X)
    if isinstance(X, list | tuple) and any(np.ma.isMaskedArray(row) for row in X):
        X = np.ma.stack(X)
    if np.ma.isMaskedArray(X):
        kind = X.dtype if X.dtype.kind in "fc" else np.float64 if X.dtype.kind in "biu" else object
        X = np.asarray(np.ma.filled(X.astype(kind, copy=False), np.nan))
    if pandas := sys.modules.get("pandas"):  # without it there is no NA
        if isinstance(X, pandas.DataFrame):
            has_objects = any(dtype.kind == "O" for dtype in X.dtypes)
            return X.apply(_with_nan_in_gaps) if has_objects else X
        if isinstance(X, pandas.Series):
            return X.astype(object).where(X.notna(), np.nan) if X.dtype.kind == "O" else X
        with suppress(ValueError):  # rows of unequal lengths, which scikit-learn reports
            X = np.asarray(X) if isinstance(X, list | tuple) else X
        if isinstance(X, np.ndarray) and X.dtype == object:
            return np.where(pandas.isna(X), np.nan, X)
    return X


def _from_tensor(tensor: torch.Tensor) -> np.ndarray | coo_array:
    tensor = tensor.detach().to("cpu", torch.float32 if tensor.dtype == torch.float32 else torch.float64)
    if isinstance(tensor, torch.masked.MaskedTensor):
        return tensor.to_tensor(torch.nan).numpy()
    if tensor.layout == torch.strided:
        return tensor.numpy()
    tensor = tensor.to_sparse_coo().coalesce()
    return coo_array((tensor.values().numpy(), tuple(tensor.indices().numpy())), tuple(tensor.shape))


def _refuse_text(X: Any, features: np.ndarray | None) -> None:
    """Dates count as text, since they would be taken for huge numbers in silence."""
    texts = {name: example for name, column in _doubtful_columns(X) if (example := _first_text(column))}
    if not texts:
        return
    name, (row, cell) = next(iter(texts.items()))
    advice = "Mend the cell, or leave the column out" if len(texts) == 1 else "Leave them out"
    if features is not None and not set(texts) & set(features):
        advice += ", as X[model.feature_names_in_] does"
    elif hasattr(X, "iloc"):
        advice += ', as X.select_dtypes(["number", "bool"], exclude="timedelta") does'
    if cell.startswith("["):
        advice += f". To cluster its vectors, give numpy.stack(X[{name!r}])"
    raise DMFAError(
        f"X has text or dates in {len(texts):,} column(s): {list_names([str(each) for each in texts], 30)}. "
        f"For example, column {name!r} holds {cell[:60]!r} in row {row}.\nThe model takes only numbers. {advice}."
    )


def _doubtful_columns(X: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """With their names, or else their places. A column whose type says that it holds numbers may be left out."""
    if hasattr(X, "iloc") and X.ndim == 2:
        places = (place for place, dtype in enumerate(X.dtypes) if dtype.kind not in "biufc")
        yield from ((X.columns[place], np.asarray(X.iloc[:, place])) for place in places)
    elif hasattr(X, "schema"):  # of Arrow or Polars
        yield from ((name, np.asarray(X[name])) for name in getattr(X, "column_names", None) or X.columns)
    elif isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind not in "biufc":
        yield from enumerate(np.asarray(X).T)


def _first_text(column: np.ndarray) -> tuple[int, str] | None:
    """Its row, and the text. Numbers that are written as text pass."""
    if column.dtype.kind in "Mm" and len(column):
        return 0, str(column[0])
    try:
        column.astype(float)
    except (TypeError, ValueError):
        for row, cell in enumerate(column.tolist()):
            try:
                float(cell)
            except (TypeError, ValueError):
                if isinstance(cell, _NO_NUMBERS) or hasattr(cell, "strftime") or hasattr(cell, "closed"):  # an interval
                    return row, str(cell)
    return None
