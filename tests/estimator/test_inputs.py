"""Arrays as people bring them: each form must give what the plain array gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from scipy import sparse
from torch.utils.data import DataLoader

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.cache import shuffled_group_rows
from dmfa_lightning.datamodules.inputs import checked_labels

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:X has feature names")
METHODS = [
    "predict",
    "predict_proba",
    "predict_path",
    "predict_component",
    "score_samples",
    "score",
    "transform",
    "impute",
]


def with_na(values):
    return np.where(np.isnan(values), pd.NA, values.astype(object))


def masked(values):
    return np.ma.masked_equal(np.nan_to_num(values, nan=-99), -99)


def twice_halved(values):
    """CSR with each cell in two parts."""
    plain = sparse.csr_array(values)
    return sparse.csr_array((plain.data.repeat(2) / 2, plain.indices.repeat(2), 2 * plain.indptr), plain.shape)


FORMS = {
    "masked": masked,
    "masked integers": lambda values: masked(values).astype(int),
    "masked rows": lambda values: list(masked(values)),
    "objects with NA": with_na,
    "lists with None": lambda values: np.where(np.isnan(values), None, values).tolist(),
    "nullable frame": lambda values: pd.DataFrame(values).astype("Int64"),
    "frame of objects": lambda values: pd.DataFrame(with_na(values)),
    "arrow": lambda values: pa.table({str(j): pa.array(each, from_pandas=True) for j, each in enumerate(values.T)}),
    "csr": sparse.csr_array,
    "csc matrix": sparse.csc_matrix,
    "coo": sparse.coo_array,
    "csr with repeats": twice_halved,
    "sparse tensor": lambda values: torch.tensor(values).to_sparse(),
}


@pytest.fixture(scope="module")
def counts(blobs):
    """Half of them zero, with gaps, and a model of them."""
    values = (3 * blobs[0][::3]).round().clip(min=0)
    values[np.random.default_rng(0).random(values.shape) < 0.05] = np.nan
    return values, DMFA("3x1", max_steps=2, random_state=0).fit(values)


def dense(result):
    return result.toarray() if sparse.issparse(result) else np.asarray(result)


@pytest.mark.parametrize("form", FORMS)
def test_it_is_read_as_the_plain_array(counts, form):
    values, plain = counts
    np.testing.assert_array_equal(plain._matrix(FORMS[form](values))[:], values)


@pytest.mark.parametrize("form", ["masked", "nullable frame", "csc matrix"])
def test_every_method_takes_it(counts, form):
    values, plain = counts
    given = FORMS[form](values)
    assert DMFA("3x1", max_steps=2, random_state=0).fit(given).elbo_ == plain.elbo_
    for method in METHODS:
        np.testing.assert_allclose(dense(getattr(plain, method)(given)), getattr(plain, method)(values), rtol=1e-12)
    np.testing.assert_allclose([dense(each) for each in plain.impute(given, 2)], plain.impute(values, 2), rtol=1e-12)
    assert plain.cut(3).partial_fit(given).elbo_ == plain.cut(3).partial_fit(values).elbo_


def test_a_filled_copy_keeps_its_kind_and_leaves_the_input_alone(counts):
    values, plain = counts
    given, frame = sparse.csc_matrix(values), pd.DataFrame(values, index=range(5, 105))
    assert (type(filled := plain.impute(given)), filled.nnz) == (sparse.csc_matrix, given.nnz)
    assert np.isnan(given.data).sum() == np.isnan(values).sum() > 0
    assert [each.index[0] for each in plain.impute(frame, n_draws=2)] == [5, 5]


def test_a_sparse_matrix_is_made_dense_only_a_batch_at_a_time(monkeypatch):
    for module in ("matrix", "array"):
        monkeypatch.setattr(f"dmfa_lightning.datamodules.{module}.ordered_group_rows", lambda features: 500)
    monkeypatch.setattr("dmfa_lightning.fitting.driver.sample_size", lambda features: 500)
    sizes, toarray = [], sparse.csr_array.toarray
    monkeypatch.setattr(sparse.csr_array, "toarray", lambda self: sizes.append(self.shape[0]) or toarray(self))
    given = sparse.random_array((4000, 5), density=0.3, format="csr", rng=0)
    given.data[::500] = np.nan
    model = DMFA("1x1", batch_size=500, max_steps=1).fit(given).partial_fit(given)
    for method in METHODS:
        getattr(model, method)(given)
    assert max(sizes) == shuffled_group_rows(5) < 4000


def test_infinity_in_a_sparse_matrix_is_placed():
    with pytest.raises(DMFAError, match="infinity in row 1, column 2"):
        DMFA().fit(sparse.csc_array([[0, 1, 0], [0, 0, -np.inf]]))


def test_text_and_date_columns_are_named_and_numbers_written_as_text_are_not(fitted):
    frame = pd.DataFrame({"mass": [1.0, 2], "island": [None, "Dream"], "year": ["2007", "2008"]})
    frame = frame.assign(sex=pd.Categorical(["f", "m"]), seen=pd.to_datetime(["2007-11-11", "2007-11-16"]))
    message = "3 column.s.: 'island', 'sex', 'seen'. For example, column 'island' holds 'Dream' in row 1"
    for given in (frame, pa.Table.from_pandas(frame)):
        with pytest.raises(DMFAError, match=message):
            DMFA().fit(given)
    with pytest.raises(DMFAError, match="column 7 holds 'n/a' in row 0"):
        fitted.predict([[1, 2, 3, 4, 5, 6, 7, "n/a"]])


@pytest.mark.parametrize("method", ["fit", "partial_fit", "predict"])
def test_a_stream_of_chunks_is_sent_to_partial_fit_and_the_command_line(fitted, blobs, method):
    chunks = (chunk for chunk in np.split(blobs[0], 3))
    for stream in (chunks, DataLoader(blobs[0], 100)):
        with pytest.raises(DMFAError, match=r"(?s)partial_fit.*dmfa train data=table"):
            getattr(fitted.cut(3), method)(stream)
    assert len(list(chunks)) == 3


def test_the_sample_is_uniform_even_of_rows_simulated_from_seed_zero(monkeypatch):
    monkeypatch.setattr("dmfa_lightning.datamodules.shuffle.BUCKET_BYTES", 16 * 3000)
    clusters = np.random.default_rng(0).integers(3, size=9000)
    drawn = ArrayRows(clusters[:, None].astype(float), np.ones(9000), {}).sample(900).values
    np.testing.assert_allclose(np.bincount(drawn[:, 0].astype(int), minlength=3), 300, atol=50)


@pytest.mark.parametrize("cells", [pd.to_timedelta([1, 2], "D"), pd.cut([1, 2], 2), [np.ones(3), np.ones(3)]])
def test_other_columns_that_hold_no_numbers_are_named_too(cells):
    with pytest.raises(DMFAError, match=r"1 column.s.: 'odd'"):
        DMFA().fit(pd.DataFrame({"mass": [1.0, 2], "odd": cells}))


def test_columns_that_number_the_rows_or_are_empty_draw_warnings(blobs):
    frame = pd.DataFrame(blobs[0][:30, :3], columns=list("abc")).assign(age=np.arange(30) % 7, notes=np.nan)
    with pytest.warns(UserWarning, match="X has column") as caught:
        DMFA("1x1", max_steps=1).fit(frame.assign(CustomerID=np.arange(30)))
    assert [str(each.message).split(": ")[1].split(".")[0] for each in caught[:2]] == ["'CustomerID'", "'notes'"]


def test_known_labels_may_be_an_array_of_pandas_with_na():
    numbers, labels = checked_labels(pd.array(["a", pd.NA, "b"], "string"), 3)
    assert (numbers.tolist(), labels.tolist()) == ([0, 2], ["a", "b"])
