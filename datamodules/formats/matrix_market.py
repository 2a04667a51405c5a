"""Matrix Market, alone or as 10x Genomics' folder with the names of its genes and cells."""

from collections.abc import Sequence

from dmfa_lightning.datamodules.formats.columns import list_names, quote
from dmfa_lightning.datamodules.formats.files import InputFile, damaged
from dmfa_lightning.datamodules.formats.lines import text_lines
from dmfa_lightning.datamodules.formats.matrix import Axis, Matrix, MatrixTable, choose_matrix
from dmfa_lightning.support.errors import DMFAError


def open_matrix_market(file: InputFile, head: bytes, wanted: str | None, transpose: bool | None) -> MatrixTable:
    from scipy.io import mmread

    with file.on_disk() as path, path.open("rb") as stream:
        try:
            values = mmread(stream)
        except (ValueError, OverflowError, MemoryError, RuntimeError) as error:
            raise damaged(file, error) from None
    if values.dtype.kind == "c":
        raise DMFAError(f"{file.name} holds complex numbers. Save real ones.")
    genes, cells = _names_beside(file, "features", "genes"), _names_beside(file, "barcodes")
    is_10x = bool(genes or cells) or b"%metadata_json" in head or "matrix.mtx" in file.name.rpartition("/")[2].lower()
    if not is_10x:
        hint = " (data.transpose=true if its rows are the features)" * (transpose is None)
        matrix = Matrix.in_memory(values, Axis(), Axis())
        return MatrixTable(file, matrix, [f"Matrix Market{hint}"], transpose)

    def fits(shape: tuple[int, int]) -> bool:
        return all(not names or len(names) == size for names, size in zip((genes, cells), shape, strict=True))

    if not fits(values.shape):
        if not fits(values.shape[::-1]):
            raise DMFAError(
                f"{file.name} has {values.shape[0]:,} rows and {values.shape[1]:,} columns, but the files beside it "
                f"name {len(genes):,} genes and {len(cells):,} barcodes. Use the three files of one sample."
            )
        values = values.T
    symbols = [gene[min(len(gene) - 1, 1)] for gene in genes]
    kinds = [gene[2] for gene in genes if len(gene) > 2]
    return cell_table(file, values, symbols, kinds, [cell[0] for cell in cells], wanted, transpose)


def cell_table(
    file: InputFile,
    counts: object,
    genes: Sequence[str],
    kinds: Sequence[str],
    barcodes: Sequence[str],
    wanted: str | None,
    transpose: bool | None,
) -> MatrixTable:
    """`counts` is [gene, cell]. Of several `kinds` of feature, such as genes and antibodies, one is read."""
    notes = ["10x matrix with a row for each gene" + " (data.transpose=false if not)" * (not genes and not barcodes)]
    notes += [] if genes else ["the genes have no names, since no features.tsv lies beside it"]
    available = list(dict.fromkeys(kinds))
    if len(kinds) == len(genes) and (len(available) > 1 or wanted):
        usual = "Gene Expression" if "Gene Expression" in available else next(iter(available), "")
        chosen = choose_matrix(file, wanted or usual, available)
        kept = [row for row, kind in enumerate(kinds) if kind == chosen]
        counts, genes = counts.tocsr()[kept], [genes[row] for row in kept]  # type: ignore[attr-defined]
        notes.append(f"took {quote(chosen)} (data.matrix chooses among {list_names(available)})")
    matrix = Matrix.in_memory(counts, Axis(genes or None), Axis(barcodes or None))
    return MatrixTable(file, matrix, notes, transpose is not False)


def _names_beside(file: InputFile, *stems: str) -> list[list[str]]:
    companion = next(iter(file.companions(*stems)), None)
    return [line.strip().split("\t") for line in text_lines(companion, None, []) if line.strip()] if companion else []
