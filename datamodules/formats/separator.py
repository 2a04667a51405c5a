"""What divides the cells of a text file."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator

from dmfa_lightning.datamodules.formats.dialect import SEPARATORS
from dmfa_lightning.datamodules.formats.numbers import is_number
from dmfa_lightning.support import limits


def split_lines(lines: Iterable[str], separator: str, padded: bool = True) -> Iterator[list[str]]:
    """The cells of each record. A space stands for any run of spaces and tabs."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_BYTES))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=padded)


def without_doubled_tabs(rows: list[list[str]]) -> list[list[str]]:
    """If the rows differ in length, and yet nearly all have the same number of values, then with only those."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    counts = Counter(len(cells) for cells in filled if len(cells) > 1)
    usual = max(counts, default=0)
    full = [row for row, cells in zip(rows, filled, strict=True) if len(cells) == usual]
    ends = {max(i for i, cell in enumerate(row) if cell.strip()) for row in full} if usual else set()
    if 2 * counts[usual] <= counts.total() or len(set(map(len, full))) < 2 or len(ends) < 2:
        return rows
    return [cells if len(cells) == usual else row for row, cells in zip(rows, filled, strict=True)]


def find_separator(lines: list[str]) -> str:
    """Of the marks that give most lines the same number of cells, the one that frees the most numbers."""
    lines = [line for line in lines if line.strip()]
    scores: dict[str, tuple[bool, float, int, float]] = {}
    for mark in SEPARATORS.values():
        if not any(mark in line for line in lines[len(lines) // 2 :]):
            continue
        rows = list(split_lines(lines, mark))
        rows = without_doubled_tabs(rows) if mark == "\t" else rows
        lower = rows[len(rows) // 2 :]  # below any title
        sizes: Counter[int] = Counter()
        for row in lower:
            sizes[len(row)] += sum(map(len, row)) + 1
        fields, size = sizes.most_common(1)[0]
        if fields == 1:
            continue
        cells = [cell for row in [row for row in lower if len(row) == fields][:10] for cell in row[:500]]
        if mark == " " and scores and not all(is_number(cell) for cell in cells if set(cell) & set(",;|")):
            continue
        numbers = sum(map(is_number, cells)) / len(cells)
        regular_rows = sum(len(row) == fields for row in rows)
        scores[mark] = (size >= sizes.total() / 2, round(numbers * min(fields, 500), 3), regular_rows, numbers)
    if "\t" in scores and scores["\t"][0] and (scores["\t"][1] or not _has_spaced_numbers(lines[-1])):
        scores.pop(" ", None)  # which would take tabs as spaces, and lose the empty cells
    if not scores or (len(lines) > 1 and "," not in lines[0] and _is_one_column(lines[1:])):
        return ";"
    return max(scores, key=lambda mark: scores[mark])


def _has_spaced_numbers(line: str) -> bool:
    """Before a tab, as where columns are lined up with spaces and only a name is set off."""
    words = line.partition("\t")[0].split()
    return len(words) > 2 and all(map(is_number, words))


def _is_one_column(lines: list[str]) -> bool:
    """Under a header of one name, 1,5 is one number. Under two names with a space between, 1 500 is two."""
    return all(is_number(line) and " " not in line.strip() for line in lines)
