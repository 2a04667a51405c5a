"""Embeddings and NumPy's archives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import predict, read, refusal, save

VECTORS = np.array([[0.5, 0, -2], [0, 0, 4], [1, 8, 0.25]])
NAMES = ["v_0", "v_1", "v_2"]
SPARK = [
    {"type": 1, "size": None, "indices": None, "values": [0.5, 0, -2]},
    {"type": 0, "size": 3, "indices": [2], "values": [4.0]},
    {"type": 0, "size": 3, "indices": [0, 1, 2], "values": [1, 8, 0.25]},
]
COLUMNS = {
    "list": pa.array(VECTORS.tolist()),
    "large list": pa.array(VECTORS.tolist(), pa.large_list(pa.float32())),
    "fixed halves": pa.FixedSizeListArray.from_arrays(VECTORS.astype("f2").ravel(), 3),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS),
    "spark": pa.array(SPARK),
    "json": pa.array(map(str, VECTORS.tolist())),
    "printed": pa.array(map(str, VECTORS)),
}


def parquet(folder, **columns):
    pq.write_table(pa.table(columns), folder / "t.parquet")
    return folder / "t.parquet"


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather])
@pytest.mark.parametrize("form", COLUMNS)
def test_a_column_of_vectors_is_spread(tmp_path, form, write):
    write(pa.table({"id": [7, 8, 9], "v": COLUMNS[form], "tokens": [[1], [1, 2], [1, 2, 3]]}), path := tmp_path / "t")
    table = read(path)
    assert (table.features, table.ids, table.values.tolist()) == (NAMES, ["7", "8", "9"], VECTORS.tolist())
    assert "'tokens' (neither" in table.notes


def test_vectors_in_a_csv_file(tmp_path):
    pd.DataFrame({"text": ["a b", "c", "c"], "v": VECTORS.tolist()}).to_csv(tmp_path / "t.csv")
    assert read(tmp_path / "t.csv").values.tolist() == VECTORS.tolist()


def test_vectors_beside_other_numbers_are_chosen_by_their_columns_name(tmp_path):
    path = parquet(tmp_path, score=[1.5, 2, 3], v=[[1, 2], None, [3, None]])
    np.testing.assert_array_equal(read(path).values, [[1.5, 1, 2], [2, np.nan, np.nan], [3, 3, np.nan]])
    assert read(path, columns=["v"]).skipped == [None, "all_missing", None]
    assert read(path, drop=["v"]).features == ["score"]


def test_a_vector_of_another_length_is_refused(tmp_path):
    assert "row 3, column 'v': the vector has 1 entries" in refusal(parquet(tmp_path, v=[[1, 2], [3, 4], [5]]))
    recipe = read(parquet(tmp_path, v=[[1, 2], [3, 4]])).recipe
    with pytest.raises(DMFAError, match="3 numbers in each 'v', and the model was trained on 2"):
        predict(recipe, parquet(tmp_path, v=VECTORS.tolist()))


def test_an_archive_gives_its_matrix_and_the_arrays_beside_it(tmp_path):
    np.savez(path := tmp_path / "t.npz", X=VECTORS, umap=VECTORS[:, :2], y=[3, 1, 3], id=list("abc"), junk=[{}])
    table = read(path, label="y")
    assert (table.values.tolist(), table.labels, table.ids) == (VECTORS.tolist(), ["3", "1", "3"], list("abc"))
    assert read(path).values.shape == (3, 3) and read(path, transpose=True).values.tolist() == VECTORS.T.tolist()
    assert predict(read(path, matrix="umap").recipe, path).values.tolist() == VECTORS[:, :2].tolist()
    np.savez(path, train=VECTORS, test=VECTORS)
    assert "'train', 'test'. Choose one with data.matrix" in refusal(path)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_a_sparse_archive(tmp_path, kind):
    sparse.save_npz(tmp_path / "t.npz", kind(VECTORS))
    assert read(tmp_path / "t.npz").values.tolist() == VECTORS.tolist()


def test_masked_cells_are_gaps(tmp_path):
    masked = np.ma.masked_equal(np.where(VECTORS == 0, -999, VECTORS), -999)
    np.save(tmp_path / "flex.npy", masked.toflex())
    np.savez(tmp_path / "flex.npz", masked.toflex())
    np.savez(tmp_path / "pair.npz", data=masked.data, mask=masked.mask)
    for name in ("flex.npy", "flex.npz", "pair.npz"):
        np.testing.assert_array_equal(read(tmp_path / name).values, masked.filled(np.nan))
    np.save(tmp_path / "filled.npy", masked.filled(1e20))
    assert "warning: Some values are 1e+20" in read(tmp_path / "filled.npy").notes


def test_a_vector_that_numpy_abridged_is_named_as_that(tmp_path):
    assert "saved with ... for its middle" in refusal(save(tmp_path, f"id,embedding\na,{np.zeros(1536)}\n"))
