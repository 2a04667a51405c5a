"""What a log tells of each trip reaches the files that the commands write."""

from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from dmfa_lightning.model.file import load_model
from tests.commands.running import QUICK, dmfa
from tests.trips import saving
from tests.trips.test_logs import DAWN, HEADER, log

DETAILS = ["id", "vehicle", "start", "end", "reversed", "skipped"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dmfa_lightning.report.write_report", lambda *_: {})


def test_each_trips_vehicle_times_and_direction_are_written_by_train_and_predict():
    rows = [row for taxi in range(1, 9) for row in log(f"drive {taxi + 2}, pause 60, drive 40", f"0{taxi}")]
    saving.write_rows(Path("log.csv"), HEADER, rows + log("stay 20", "parked"))
    keys = ("data=trips", "data.path=log.csv", "data.centre=[-8.6,41.05]")
    printed = dmfa("train", *keys, "arch=2x1", "goal=density", "out=run", *QUICK)
    assert "split 9 id(s) into 16 trip(s)" in printed
    assert "data.keep_direction=true" in printed

    trained = pd.read_parquet("run/assignments.parquet")
    minute, fix = timedelta(minutes=1), timedelta(seconds=15)
    assert trained[DETAILS[:-1]][:2].values.tolist() == [
        ["01#1", "01", DAWN, DAWN + 3 * minute - fix, True],
        ["01#2", "01", DAWN + 63 * minute, DAWN + 103 * minute - fix, False],
    ]
    assert trained.iloc[-1][["id", "vehicle", "skipped"]].tolist() == ["parked", "parked", "motionless"]

    for name in ("new.parquet", "new.csv"):
        assert "split 9 id(s) into 16 trip(s)" in dmfa("predict", "run", "log.csv", "-o", name)
    pd.testing.assert_frame_equal(pd.read_parquet("new.parquet"), trained)
    as_text = pd.read_csv("new.csv", parse_dates=["start", "end"])
    pd.testing.assert_frame_equal(as_text[DETAILS][:-1], trained[DETAILS][:-1], check_dtype=False)


def test_a_model_of_the_first_release_splits_a_log_only_on_request():
    model = Path(__file__).parents[1] / "formats" / "1" / "trips" / "model.pt"
    east, north = load_model(model).recipe["centre"]
    rows = [[name, t, x + 8.6 + east, y - 41 + north] for name, t, x, y in log("drive 5, pause 60, drive 5")]
    saving.write_rows(Path("log.csv"), HEADER, rows)
    for keys, ids in (([], ["a"]), (["data.split=auto"], ["a#1", "a#2"])):
        dmfa("predict", model, "log.csv", *keys, "-o", "new.parquet")
        found = pd.read_parquet("new.parquet")
        assert found["id"].tolist() == ids
        assert found["cluster"].notna().all()
