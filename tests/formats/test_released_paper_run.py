"""The first release stepped in other parameters under `inference=paper`. It wrote the files of `1/paper`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from dmfa_lightning import DMFA
from dmfa_lightning.datamodules.prepare import cache_key
from dmfa_lightning.datamodules.table import TableSource
from dmfa_lightning.fitting.progress import Progress
from tests.commands.running import dmfa

RUN = Path(__file__).parent / "1" / "paper"


def test_its_checkpoint_goes_on_from_where_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = shutil.copy(RUN / "data.csv", tmp_path)
    Path("run").mkdir()
    shutil.copy(RUN / "checkpoint.pt", "run")
    record = json.loads((RUN / "command.json").read_text())
    record["jobs"][0]["data"] = cache_key(
        TableSource(data, label="label", as_is=True)
    )  # it depends on the file's place
    Path("run/command.json").write_text(json.dumps(record))
    keys = "arch=2x2-2x1", "inference=paper", "inference.tolerance=0", "logger=none"
    dmfa("train", "data=table", f"data.path={data}", "data.label=label", *keys, "out=run")
    result = json.loads(Path("run/result.json").read_text())
    assert (result["resumed_from_step"], result["metrics"]["ari"]) == (1001, 1) and result["steps"] > 1001
    assert result["elbo"] > Progress.load(RUN).convergence.elbos[-1] - 0.02


def test_its_model_takes_more_rows():
    model, table = DMFA.load(RUN / "model.pt"), pd.read_csv(RUN / "data.csv").drop(columns="label")
    before = model.predict(table)
    np.testing.assert_array_equal(model.partial_fit(table).predict(table), before)
