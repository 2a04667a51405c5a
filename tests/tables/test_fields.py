"""The formats of machine learning, gene expression, single cells and cytometry."""

import gzip
import io
import sys
import tracemalloc

import anndata
import flowio
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from dmfa_lightning.datamodules.prepare import prepare
from dmfa_lightning.datamodules.table import TableSource
from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import predict, read, refusal, save
from tests.tables.test_files import zipped

COUNTS = np.array([[1, 0, 3], [0, 0, 2], [5, 4, 0], [0, 7, 1]])  # [cell, gene]
CELLS, GENES, TYPES = ["s1", "s2", "s3", "s4"], ["7157", "672", "CD4"], ["B", "T", "T", "B"]
GENE_ROWS = [[gene, *map(str, counts)] for gene, counts in zip(GENES, COUNTS.T, strict=True)]


def tabbed(*rows):
    return "".join("\t".join(row) + "\n" for row in rows)


GEO = tabbed(
    ["!Series_title", '"A 5" disk, and more"'],
    [],
    ["!Sample_characteristics_ch1", '"type: B"', '"type: T"', '"age: 5"', '"type: B"'],
    ["!Sample_characteristics_ch1", '"age: 3"', '"age: 4"', '"type: T"', '""'],
    ["!series_matrix_table_begin"],
    ['"ID_REF"', *(f'"{cell}"' for cell in CELLS)],
    *GENE_ROWS,
    ["never_measured", "null", "", "", ""],
    ["!series_matrix_table_end"],
)
GCT_2 = tabbed(["#1.2"], ["3", "4"], ["Name", "Description", *CELLS], *([g, "1", *row] for g, *row in GENE_ROWS))
GCT_3 = tabbed(
    ["#1.3"],
    ["3", "4", "2", "1"],
    ["id", "symbol", "length", *CELLS],
    ["type", "na", "na", *TYPES],
    *([gene, "x", "900", *row] for gene, *row in GENE_ROWS),
)
ARFF = """% about it
@RELATION 'some cells'
@attribute 7157 numeric
@ATTRIBUTE "672"\tREAL
@attribute batch {1, 2}
@attribute remark string
@attribute CD4 integer [0, 9]
@attribute type {B,T}
@data
1, 0, 1, 'it\\'s, well', 3, B
% between rows
{3 ?, 4 2, 5 T}
5,4,2,"",0,'T' % after one
{1 7, 2 2, 3 "a, b", 4 1}
"""


def assert_cells(table, ids=CELLS):
    assert (table.features, table.ids, table.values.tolist()) == (GENES, ids, COUNTS.tolist())


def market(matrix):
    mmwrite(buffer := io.BytesIO(), sparse.coo_array(matrix))
    return buffer.getvalue()


def tenx(prefix=""):
    features = [[f"ENSG{gene}", gene, "Gene Expression"] for gene in GENES] + [["a", "CD8", "Antibody Capture"]]
    files = {"matrix.mtx": market(np.vstack([COUNTS.T, [9, 8, 7, 6]])), "features.tsv": tabbed(*features).encode()}
    files["barcodes.tsv"] = "\n".join(CELLS).encode()
    return {f"{prefix}{name}.gz": gzip.compress(content) for name, content in files.items()}


@pytest.mark.parametrize("keys", [{}, {"transpose": True}])
@pytest.mark.parametrize("content", [GEO, GEO.replace("\n", "\r\n"), GCT_2, GCT_3], ids=["geo", "crlf", "1.2", "1.3"])
def test_a_table_of_genes_knows_which_way_round_it_is(tmp_path, content, keys):
    path = save(tmp_path, gzip.compress(content.encode()), "genes.txt.gz")
    assert_cells(table := read(path, **keys))
    assert_cells(predict(table.recipe, path))
    assert content == GCT_2 or read(path, label="type").labels == TYPES
    assert read(path, transpose=False).values[:3].tolist() == COUNTS.T.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GEO[: GEO.index("CD4")], "cut off"),
        (GEO[: GEO.index("7157")] + "!series_matrix_table_end\n", "supplementary files"),
        (GCT_2[: GCT_2.index("CD4")], "promises 3 genes, and the file has 2"),
        (GCT_2.replace("3\t4", "3\t5"), "promises 5 samples"),
        (GCT_2.replace("\t7\n", "\tx\n"), "row 2 ('672'), column 's4': 'x' is text"),
        (ARFF[: ARFF.index("@data")], "no @data"),
        (ARFF + "1,2\n", "row 5 has 2 cell(s)"),
        (market(COUNTS)[:-10], "cut off"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(tmp_path, content, message):
    assert message in refusal(save(tmp_path, content))


def test_arff(tmp_path):
    assert_cells(table := read(save(tmp_path, ARFF)), ids=[None] * 4)
    assert table.labels == TYPES
    assert table.descriptors == {"batch": list("1122"), "remark": ["it's, well", None, None, "a, b"]}


def test_models_of_the_first_release_read_as_they_were_trained(tmp_path):
    def recipe(features):
        return {"kind": "table", "features": features, "label": None, "id": None, "transpose": False}

    arff = "@relation r\n@attribute class {1,2}\n@attribute x real\n@attribute y real\n@data\n" + "1,2.5,3\n" * 12
    unnamed = recipe(["column_1", "column_2", "column_3"])
    assert predict(unnamed, save(tmp_path, arff, "t.arff")).values.tolist() == [[1, 2.5, 3]] * 12
    assert len(predict(unnamed, save(tmp_path, market(COUNTS), "t.mtx")).values) == 8
    assert_cells(predict(recipe(GENES), save(tmp_path, GCT_2)))


@pytest.mark.parametrize("target", ["sample", "sample/GSM1_matrix.mtx.gz", "sample.zip"])
def test_a_10x_folder(tmp_path, target):
    for name, content in tenx("GSM1_").items():
        save(tmp_path, content, f"sample/{name}")
    save(tmp_path, zipped(tenx("filtered_bc/") | tenx("raw_bc/")), "sample.zip")
    assert_cells(read(tmp_path / target))
    assert read(tmp_path / target, matrix="antibody capture").values.tolist() == [[9], [8], [7], [6]]


def test_the_names_beside_a_10x_matrix_must_fit_it(tmp_path):
    for name, content in tenx().items():
        save(tmp_path, content, name)
    before = TableSource(str(tmp_path)).fingerprint()
    save(tmp_path, "s1\ns2\n", "barcodes.tsv.gz")
    assert "4 genes and 2 barcodes" in refusal(tmp_path) and TableSource(str(tmp_path)).fingerprint() != before


def test_a_matrix_market_file_alone(tmp_path):
    table = read(save(tmp_path, market(COUNTS), "rows.mtx"))
    assert table.values.tolist() == read(save(tmp_path, market(COUNTS.T), "matrix.mtx")).values.tolist()
    assert table.values.tolist() == COUNTS.tolist()
    with pytest.raises(DMFAError, match="4 numbers in each row, and the model was trained on 3"):
        predict(table.recipe, save(tmp_path, market(COUNTS.T), "wider.mtx"))


def test_the_hdf5_file_of_10x(tmp_path):
    counts = sparse.csc_array(COUNTS.T)
    with h5py.File(tmp_path / "t.h5", "w") as root:
        for part in ("data", "indices", "indptr", "shape"):
            root[f"matrix/{part}"] = getattr(counts, part)
        root["matrix/barcodes"], root["matrix/features/name"] = np.array(CELLS, "S"), np.array(GENES, "S")
    assert_cells(read(tmp_path / "t.h5"))
    with h5py.File(tmp_path / "t.h5", "w") as root:
        root["values"] = COUNTS
    assert "is an HDF5 file" in refusal(tmp_path / "t.h5")


def h5ad(path, values, cells, genes, obs=None, **parts):
    obs = pd.DataFrame(obs, pd.Index(cells, dtype=object))
    data = anndata.AnnData(values, obs, pd.DataFrame(index=pd.Index(genes, dtype=object)), **parts)
    with anndata.settings.override(allow_write_nullable_strings=True):  # those of pandas 3
        data.write_h5ad(path)
    return path


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata(tmp_path, kind):
    obs = {"type": pd.Categorical(TYPES, pd.Index(["B", "T"], dtype=object)), "depth": COUNTS.sum(1)}
    parts = {"layers": {"twice": kind(2 * COUNTS)}, "obsm": {"X_pca": COUNTS[:, :2] / 2}}
    path = h5ad(tmp_path / "t.h5ad", kind(COUNTS), CELLS, GENES, obs, **parts)
    assert_cells(table := read(path, label="type"))
    assert (table.labels, table.descriptors) == (TYPES, {"depth": ["4", "2", "9", "8"]})
    assert read(path, columns=["depth", "CD4"]).values.tolist() == [[4, 3], [2, 2], [9, 0], [8, 1]]
    for matrix, values in {"twice": 2 * COUNTS, "obsm/X_pca": COUNTS[:, :2] / 2}.items():
        assert predict(read(path, matrix=matrix).recipe, path).values.tolist() == values.tolist()
    assert "Choose from 'X', 'layers/twice', 'obsm/X_pca'" in refusal(path, matrix="raw")
    assert "cut off" in refusal(save(tmp_path, path.read_bytes()[:3000]))


def test_a_sparse_matrix_is_never_dense_as_a_whole_and_gives_the_same_batches(tmp_path):
    counts = sparse.random_array((6000, 2000), density=0.005, rng=0, format="csr")
    sparse.save_npz(tmp_path / "t.npz", counts)
    tracemalloc.start()
    cache = prepare(TableSource(str(tmp_path / "t.npz")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    dense_bytes = 8 * 6000 * 2000
    assert peak < dense_bytes * 0.6 and sum(cache.manifest.file_bytes.values()) < dense_bytes / 20

    counts = counts[:300, :50].toarray()
    sparse.save_npz(tmp_path / "t.npz", sparse.csr_array(counts))
    np.save(tmp_path / "t.npy", counts)
    stored, dense = (prepare(TableSource(str(tmp_path / name), transform="counts")) for name in ("t.npz", "t.npy"))
    np.testing.assert_array_equal(stored.sample(300).values, dense.sample(300).values)
    np.testing.assert_array_equal(stored.ordered_group(0).values, dense.ordered_group(0).values)
    assert stored.manifest.skipped == {"no_counts": (counts.sum(1) == 0).sum()}


def fcs(folder, events, detectors, markers=None, **keywords):
    with (folder / "t.fcs").open("wb") as file:
        flowio.create_fcs(file, np.ravel(events).tolist(), detectors, markers, keywords)
    return folder / "t.fcs"


def test_flow_cytometry(tmp_path):
    true = 100.0 * COUNTS
    observed = np.column_stack([true[:, 0], true[:, 1:] @ [[1, 0.25], [0.5, 1]], range(4)])
    detectors, markers = ["FSC-A", "B1-A", "R1-A", "Time"], ["", "CD4", "CD8", ""]
    path = fcs(tmp_path, observed, detectors, markers, spillover="2,B1-A,R1-A,1,0.25,0.5,1")
    table = read(path)
    assert (table.features, table.values.tolist()) == (["FSC-A", "CD4", "CD8"], observed[:, :3].tolist())
    assert "data.matrix=compensated" in table.notes and read(path, columns=["R1-A"]).features == ["CD8"]
    trained = read(path, matrix="compensated", transform="arcsinh")
    np.testing.assert_allclose(predict(trained.recipe, path).values, np.arcsinh(true / 150), atol=1e-12)
    assert "cut off" in refusal(save(tmp_path, path.read_bytes()[:-20]))


def test_mass_cytometry(tmp_path):
    table = read(fcs(tmp_path, COUNTS, ["Event_length", "Nd142Di", "Residual"]), transform="arcsinh")
    np.testing.assert_allclose(table.values, np.arcsinh(COUNTS[:, 1:2] / 5))


@pytest.mark.parametrize(
    ("module", "start", "extra"), [("anndata", b"\x89HDF\r\n\x1a\n", "cells"), ("flowio", b"FCS3.1    ", "cytometry")]
)
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'dmfa-lightning[{extra}]'" in refusal(save(tmp_path, start))
