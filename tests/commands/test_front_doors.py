"""The command and the estimator are one fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA
from dmfa_lightning.datamodules import shuffle
from tests.commands.running import assignments_in, dmfa, refusal, result_in


def smears(rows):
    """Overlapping and skewed, so that another sample or start would give other clusters."""
    random = np.random.default_rng(0)
    return (2.2 * random.normal(size=(9, 6))[random.integers(9, size=rows)] + random.gamma(2, 0.7, (rows, 6))).round(4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("arguments", [{}, {"arch": "9x2", "max_steps": 30}], ids=["clusters", "density"])
def test_both_give_the_same_clusters_on_40000_rows(arguments, no_report):
    values = smears(40_000)
    pd.DataFrame(values).add_prefix("x").to_csv("rows.csv", index=False)
    keys = ["arch=9x2", "trainer.max_steps=30"] if arguments else []
    dmfa("train", "data=table", "data.path=rows.csv", "seed=3", "logger=none", "out=out", *keys)
    model = DMFA(**arguments, random_state=3).fit(values)
    assert model.n_clusters_ > 3
    assert adjusted_rand_score(assignments_in(Path("out"))["cluster"], model.labels_) >= 0.99
    assert result_in(Path("out"))["elbo"] == pytest.approx(model.elbo_, abs=1e-6)


@pytest.mark.parametrize("rows", [1, 7, 1001])
def test_an_array_is_shuffled_as_its_cache_would_be(rows, tmp_path, monkeypatch):
    monkeypatch.setattr(shuffle, "BUCKET_BYTES", 8 * 99)
    items = np.arange(rows)
    on_disk = np.concatenate(list(shuffle.shuffled([items], rows, items.dtype, tmp_path)))
    np.testing.assert_array_equal(shuffle.shuffled_order(rows, 8), on_disk)


def test_predict_cuts_the_tree_as_the_estimator_does(no_report):
    table = pd.DataFrame(make_moons(600, noise=0.05, random_state=0)[0], columns=["x", "y"])
    table.to_csv("moons.csv", index=False)
    printed = dmfa("train", "data=table", "data.path=moons.csv", "logger=none", "out=out")
    result = result_in(Path("out"))
    assert (result["goal"], result["clusters"], result["warnings"]) == ("clusters", 2, [])
    assert f"from 1 to {result['components']}" in printed
    dmfa("predict", "out/model.pt", "moons.csv", "clusters=4", "-o", "four.csv")
    np.testing.assert_array_equal(pd.read_csv("four.csv")["cluster"], DMFA.load("out/model.pt").cut(4).predict(table))
    assert f"from 1 to {result['components']}" in refusal("predict", "out", "moons.csv", "clusters=99", "-o", "no.csv")
    assert not Path("no.csv").exists()


def test_one_cluster_is_said_on_the_console_in_the_result_and_in_the_report():
    pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3))).add_prefix("x").to_csv("plain.csv", index=False)
    printed = dmfa("train", "data=table", "data.path=plain.csv", "logger=none", "out=out")
    for said in printed, result_in(Path("out"))["warnings"][0], Path("out/report.html").read_text():
        assert "All rows are in one cluster" in said
