"""Columns that share a name are matched in their order, wherever they lie and however they were told apart."""

import pytest

from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import predict, read, save

# Each column's cell is its place in the training file.
HEADERS = {
    "g,a,g,b,g": [1, 2, 3, 4, 5],
    "b,g,a,x,g,y,g": [4, 1, 2, 0, 3, 0, 5],  # its g_5 is the second g, and above the third
    "g-2,a,g-1,b,g": [5, 2, 3, 4, 1],
    "a,b,g,g.1,g.2": [2, 4, 1, 3, 5],
}


def table(folder, header, name):
    cells = HEADERS.get(header) or [1] * len(header.split(","))
    return save(folder, header + "\n" + ",".join(f"{cell}.5" for cell in cells) + "\n", name)


@pytest.mark.parametrize("new", list(HEADERS)[1:])
@pytest.mark.parametrize("is_first_release", [False, True])
def test_prediction_finds_each_copy(tmp_path, new, is_first_release):
    recipe = read(table(tmp_path, "g,a,g,b,g", "old.csv")).recipe
    assert recipe["features"] == ["g", "a", "g_3", "b", "g_5"]
    if is_first_release:
        recipe = {"kind": "table", "features": recipe["features"], "label": None, "id": None, "transpose": False}
    found = predict(recipe, table(tmp_path, new, "new.csv"))
    assert found.values.tolist() == [[1.5, 2.5, 3.5, 4.5, 5.5]] and "matched in their order" in found.notes


def test_the_names_of_scanpy_are_found_among_bare_repeats(tmp_path):
    table(tmp_path, "g-2,a,g-1,b,g", "part-1.csv"), table(tmp_path, "g,a,g,b,g", "part-2.csv")
    assert read(tmp_path).values.tolist() == [[5.5, 2.5, 3.5, 4.5, 1.5]] * 2


@pytest.mark.parametrize(
    ("old", "new"), [("g,g_2", "g,g_3"), ("g,g", "g,g-5"), ("g,g-5", "g,g"), ("g,a,g,g", "g,g,a"), ("g,g,g-1", "g,g-1")]
)
def test_other_numbered_names_are_not_taken_for_copies(tmp_path, old, new):
    with pytest.raises(DMFAError, match="lacks"):
        predict(read(table(tmp_path, old, "old.csv")).recipe, table(tmp_path, new, "new.csv"))
