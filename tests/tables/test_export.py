import csv

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dmfa_lightning.datamodules.export import write_batches
from dmfa_lightning.support.errors import DMFAError

RISKY = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1", "\uff1d1"]
HARMLESS = ["007", "1372636858620000589", "-12", "+1.5e3", 'a,"b"\nc', "a=b"]
BATCH = pa.record_batch({"id": [*RISKY, *HARMLESS, None], "path": [[1, 0]] * 14 + [None], "density": [-0.1] * 15})


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_parquet_keeps_everything(tmp_path):
    write_batches(tmp_path / "new" / "a.parquet", BATCH.schema, [BATCH[:3], BATCH[3:]])
    assert pq.read_table(tmp_path / "new" / "a.parquet").to_pylist() == BATCH.to_pylist()


def test_csv_joins_lists_and_defuses_formulas(tmp_path):
    write_batches(tmp_path / "a.CSV", BATCH.schema, [BATCH[:3], BATCH[3:]])
    expected = [[text, "1-0", "-0.1"] for text in ["'" + text for text in RISKY] + HARMLESS]
    assert read_csv(tmp_path / "a.CSV") == [BATCH.schema.names, *expected, ["", "", "-0.1"]]


def test_no_batches_give_a_header(tmp_path):
    write_batches(tmp_path / "a.csv", BATCH.schema, [])
    assert read_csv(tmp_path / "a.csv") == [BATCH.schema.names]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_failure_leaves_the_old_file(tmp_path, name):
    def failing():
        yield BATCH
        raise DMFAError("a bad row")

    (tmp_path / name).write_text("old")
    with pytest.raises(DMFAError, match="a bad row"):
        write_batches(tmp_path / name, BATCH.schema, failing())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["a.xlsx", "folder.csv", "file/a.csv"])
def test_a_bad_path_is_refused_before_any_work(tmp_path, name):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    batches = iter([BATCH])
    with pytest.raises(DMFAError, match="Cannot write"):
        write_batches(tmp_path / name, BATCH.schema, batches)
    assert list(batches) == [BATCH]
