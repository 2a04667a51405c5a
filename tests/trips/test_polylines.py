import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmfa_lightning.datamodules.trips.polylines import parse_polylines

numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-999, 999)


def parse(*cells):
    points, counts, unreadable = parse_polylines(pa.array(["[[9,9]]", *cells], pa.string())[1:])
    lines = np.split(points, np.cumsum(counts)[:-1])
    return [None if bad else line.tolist() for line, bad in zip(lines, unreadable, strict=True)]


@given(st.lists(st.lists(st.lists(numbers, min_size=2, max_size=2), max_size=5), min_size=1, max_size=5))
def test_what_json_writes_reads_back_exactly(lines):
    assert parse(*map(json.dumps, lines)) == lines


@pytest.mark.parametrize(
    "text",
    [
        " [ [ -8.5 , 41 ] ,\n [0.002, 3] ] ",
        "[(-8.5, 41), (2e-3, +3.)]",
        "[[-8.5,41,100],[.002,3,101]]",
        "[[[-8.5,41]],[[0.002,3]]]",
        "LINESTRING (-8.5 41, 0.002 3)",
        "linestring(-8.5 41,2E-3 3)",
        "SRID=4326;LINESTRING ZM (-8.5 41 7 8, 0.002 3 7 9)",
        "MULTILINESTRING ((-8.5 41), (0.002 3))",
        '{"type": "LineString", "coordinates": [[-8.5, 41], [0.002, 3]], "bbox": [1, 2, 3, 4]}',
        "{'coordinates': ((-8.5, 41), (0.002, 3)), 'type': 'LineString'}",
    ],
)
def test_each_syntax_gives_the_same_line(text):
    assert parse("[[1,2]]", text, "[]") == [[[1, 2]], [[-8.5, 41], [0.002, 3]], []]


@pytest.mark.parametrize("text", [None, "", "[]", "[ ]", "[[]]", "NA", "nan", "LINESTRING EMPTY"])
def test_a_missing_line_is_empty(text):
    assert parse(text, "[[1,2]]") == [[], [[1, 2]]]


@pytest.mark.parametrize(
    "text",
    [
        "[[1,2],[3,4",
        "[[1,2],[3,4]",
        "[[1,2],[3]]",
        "[[1],[2,3,4]]",
        "[1,2,3,4]",
        "[[1,2],[nan,4]]",
        "[[1.2.3,4]]",
        "[[1,2],...,[3,4]]",
        "POLYGON ((0 0, 1 1, 1 0, 0 0))",
        "LINESTRING (-8,5 41,1, -8,6 41,2)",
    ],
)
def test_a_damaged_line_is_never_read_in_part(text):
    assert parse("[[1,2]]", text, "[[3,4]]") == [[[1, 2]], None, [[3, 4]]]


@given(st.lists(st.sampled_from([*"[](), .-+e1é", "[1,2]", "1 2", "LINESTRING"])).map("".join))
def test_no_text_disturbs_its_neighbours(text):
    assert parse("[[1,2]]", text, "[[3,4]]")[::2] == [[[1, 2]], [[3, 4]]]
