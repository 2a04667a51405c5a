"""What the console says of a result."""

from pathlib import Path

import pytest

from dmfa_lightning.cli import terminal


def test_the_ranking_shows_shared_noise_where_candidates_differ_in_it(capsys):
    terminal.show_ranking([{"arch": "3x2", "shared_noise": shared, "status": "ok"} for shared in (True, False)])
    assert capsys.readouterr().out.split()[4:] == "arch shared_noise status 3x2 true ok 3x2 false ok".split()  # noqa: SIM905
    terminal.show_ranking([{"arch": arch, "shared_noise": True, "status": "ok"} for arch in ("3x2", "3x1")])
    assert "shared_noise" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("sizes", "unit", "near", "expected"),
    [
        ([1200], "m", 0.43, "All 1,200 rows are in one cluster.\nA typical trip keeps 0.4 m from the mean route."),
        ([3, 2], "m", 371.0, "keeps 370 m from its cluster's mean route, and 780 km from"),
        ([3, 2], "as in the file", 371.2, "keeps 371 from its cluster's mean route, and 780,000 from"),
    ],
)
def test_sizes_and_distances(capsys, sizes, unit, near, expected):
    result = {"arch": "3x2", "model": "robust", "converged": True, "steps": 1, "elbo": 0.0}
    distances = {"clusters": near, "unclustered": 780_123.0, "unit": unit}
    terminal.show_result(result | {"sizes": sizes, "clusters": len(sizes), "route_distance": distances}, Path("run"))
    printed = capsys.readouterr().out
    assert expected in printed and "after 1 step." in printed
