import errno
import itertools
import threading
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dmfa_lightning import DMFAError
from dmfa_lightning.datamodules import prepare as preparing
from dmfa_lightning.datamodules import shuffle
from dmfa_lightning.datamodules.cache import SHUFFLED, Cache
from dmfa_lightning.datamodules.prepare import prepare
from dmfa_lightning.datamodules.records import Reading, Records
from dmfa_lightning.datamodules.stream import Stream


@dataclass(frozen=True)
class Counting:
    """Record `i` holds `i` and `-i`, and every tenth is skipped."""

    records: int = 5003
    chunk: int = 700
    full_disk: bool = False
    reads: list = field(default_factory=list)

    def fingerprint(self):
        return {"records": self.records, "chunk": self.chunk}

    def read(self):
        self.reads.append(1)
        return Reading(["up", "down"], {"kind": "table"}, ["a note"], self.chunks())

    def chunks(self):
        for start in range(0, self.records, self.chunk):
            index = np.arange(start, min(start + self.chunk, self.records))
            values = np.where((index % 10 == 0)[:, None], np.nan, np.c_[index, -index])
            reasons = pa.array(["tenth" if i % 10 == 0 else None for i in index], pa.string())
            details = pa.record_batch({"start": pa.array(index, pa.timestamp("ms"), mask=index < self.chunk)})
            yield Records(values, reasons, pa.array(index.astype(str)), weights=1.0 + index % 3, details=details)
            if self.full_disk:
                raise OSError(errno.ENOSPC, "No space left on device")

    def usable(self):
        return [i for i in range(self.records) if i % 10]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path))
    monkeypatch.setattr(shuffle, "BUCKET_BYTES", 2**14)  # so that even these few rows are shuffled out of core
    monkeypatch.setattr(preparing, "ordered_group_rows", lambda features: max(64, 2**11 // features))
    return tmp_path


def first_column(stream, steps, start=0):
    return np.concatenate([stream.batch(step).values[:, 0] for step in range(start, start + steps)])


def test_every_record_comes_back_in_order_and_is_counted():
    source = Counting()
    cache = prepare(source)
    groups = [cache.ordered_group(group) for group in range(len(cache.first_records))]
    assert [int(group.ids[0].as_py()) for group in groups] == cache.first_records
    assert [i for group in groups for i in group.ids.to_pylist()] == [str(i) for i in range(5003)]
    assert np.concatenate([group.values[group.usable(), 0] for group in groups]).tolist() == source.usable()
    details = pa.Table.from_batches(group.details for group in groups)
    assert details == pa.Table.from_batches(records.details for records in source.chunks())
    manifest = cache.manifest
    assert (manifest.records, manifest.rows, manifest.skipped) == (5003, 4502, {"tenth": 501})
    assert manifest.total_weight == sum(1 + i % 3 for i in source.usable())
    assert (manifest.lowest, manifest.highest, manifest.has_gaps) == ([1, -5002], [5002, -1], False)


def test_a_sorted_file_is_shuffled_whole_however_it_was_cut():
    values, weights = prepare(Counting()).sample(10**6)
    assert sorted(values[:, 0]) == Counting().usable()
    assert (weights == 1 + values[:, 0] % 3).all()
    assert abs(np.corrcoef(values[:, 0], np.arange(len(values)))[0, 1]) < 0.05
    assert (np.histogram(values[:500, 0], 5, (0, 5003))[0] > 65).all()
    np.testing.assert_array_equal(prepare(Counting(chunk=33)).sample(10**6).values, values)


def test_each_pass_of_the_stream_takes_every_row_once_in_a_new_order():
    rows = first_column(Stream(prepare(Counting()), 300, seed=1), 31)
    passes = rows[:4502], rows[4502:9004]
    assert sorted(passes[0]) == sorted(passes[1]) == Counting().usable()
    assert (passes[0] == passes[1]).mean() < 0.01


@pytest.mark.parametrize(("ranks", "batch_rows"), [(2, 301), (3, 2500), (7, 5)])
def test_a_batch_depends_on_neither_the_ranks_nor_where_the_run_resumed(ranks, batch_rows):
    cache = prepare(Counting())
    alone = Stream(cache, batch_rows, seed=1).batches(read_ahead=False)
    shared = [Stream(cache, batch_rows, 1, rank, ranks).batches(first_step=3) for rank in range(ranks)]
    for expected in [next(alone) for _ in range(20)][3:]:
        np.testing.assert_array_equal(np.concatenate([next(own).values for own in shared]), expected.values)


def test_large_batches_take_every_row_once_and_differ_between_passes():
    source = Counting(records=40_000)
    alone = first_column(Stream(prepare(source), 9000, seed=1), 8)
    assert sorted(alone[:36_000]) == sorted(alone[36_000:]) == source.usable()
    assert set(alone[:9000]) != set(alone[36_000:45_000])


def test_a_rank_reads_only_the_groups_of_its_share(monkeypatch):
    cache, read, original = prepare(Counting(records=40_000)), [], Cache.shuffled_groups
    monkeypatch.setattr(Cache, "shuffled_groups", lambda self, groups: read.extend(groups) or original(self, groups))
    first_column(Stream(cache, 16 * 1024, seed=0, rank=1, ranks=4), 2)
    assert 8 <= len(read) <= 11  # of the 32 that the two batches hold


def test_those_who_ask_together_share_one_build():
    source, caches = Counting(), []
    threads = [threading.Thread(target=lambda: caches.append(prepare(source))) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(caches), len(source.reads)) == (4, 1)
    assert prepare(Counting(records=50)).folder != caches[0].folder


def test_a_build_that_fails_leaves_nothing(home):
    with pytest.raises(OSError, match="No space"):
        prepare(Counting(full_disk=True))
    assert not list(home.rglob("*.parquet"))


def test_a_cut_off_cache_is_built_again():
    source = Counting()
    path = prepare(source).folder / SHUFFLED
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    prepare(source)
    assert path.read_bytes() == whole


@pytest.mark.parametrize("column", ["values", "weight"])
@pytest.mark.parametrize("group", [0, 4])
def test_an_altered_cache_is_refused_and_then_built_again(column, group):
    source = Counting()
    path = prepare(source).folder / SHUFFLED
    altered = bytearray(path.read_bytes())
    metadata = pq.read_metadata(path)
    chunk = metadata.row_group(group).column(metadata.schema.names.index(column))
    altered[chunk.data_page_offset + chunk.total_compressed_size // 2] ^= 1
    path.write_bytes(altered)
    with pytest.raises(DMFAError, match=r"damaged.*Repeat the command"):
        prepare(source).sample(10**6)
    assert sorted(prepare(source).sample(10**6).values[:, 0]) == source.usable()


def test_no_altered_byte_of_a_header_or_the_footer_gives_other_rows_or_a_bare_error():
    source = Counting(records=50)
    whole = (prepare(source).folder / SHUFFLED).read_bytes()
    expected = prepare(source).sample(50)
    footer = int.from_bytes(whole[-8:-4], "little") + 8
    for place, flipped in itertools.product([*range(4, 45), *range(-footer, 0, 3)], (1, 0x42)):
        altered = bytearray(whole)
        altered[place] ^= flipped
        (prepare(source).folder / SHUFFLED).write_bytes(altered)
        try:
            np.testing.assert_equal(prepare(source).sample(50), expected)
        except DMFAError as error:
            assert "damaged" in str(error)


def test_data_with_no_usable_row_is_refused():
    with pytest.raises(DMFAError, match=r"no usable row among its 1 records \(1 tenth\)"):
        prepare(Counting(records=1))
