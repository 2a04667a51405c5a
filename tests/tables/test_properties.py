import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import read, save
from tests.tables.test_files import FORMS

PIECES = [
    *',;\t| \n\r"#.-\0é',
    "\r\n",
    "\n",
    "\n",
    "1",
    "0",
    "2.5",
    "1,5",
    "x",
    "id",
    "NA",
    "inf",
    "sep=",
    "[",
    "\ufeff",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_read_or_refused(path, **keys):
    try:
        table = read(path, **keys)
    except DMFAError as error:
        assert path.name in str(error)
    else:
        assert table.values.shape == (len(table.ids), len(table.features)) and not np.isinf(table.values).any()


@given(
    values=arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_infinity=False)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    data=st.data(),
)
def test_a_written_table_reads_back(folder, values, marks, encoding, data):
    names = st.text('ab01é ,;"\n=', max_size=5).map("r{}.".format)
    ids = data.draw(st.lists(names, min_size=len(values), max_size=len(values)))
    frame = pd.DataFrame(values, ids).add_prefix("x")
    content = frame.to_csv(sep=marks[0], decimal=marks[1], float_format="%.17e", na_rep="NA")
    table = read(save(folder, content.encode(encoding)))
    np.testing.assert_array_equal(table.values, values)
    assert (table.features, table.ids) == (list(frame), ids)


@settings(max_examples=100)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.booleans(), st.sampled_from([None, None, True, False]))
def test_any_text_is_read_or_refused(folder, pieces, transpose, header):
    assert_read_or_refused(save(folder, "".join(pieces)), transpose=transpose, header=header)


@pytest.mark.parametrize("name", ["t.CSV.gz", "nested.zip", "t.parquet", "t.feather", "records.npy", "t.xlsx"])
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(folder, name, data):
    content = bytearray(FORMS[name])
    for _ in range(3):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    assert_read_or_refused(save(folder, bytes(content), name), label="label")
