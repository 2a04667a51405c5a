import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dmfa_lightning import DMFA
from tests.commands.running import QUICK, assignments_in, blobs, dmfa, refusal, rows_of

pytestmark = pytest.mark.timeout(600)


def test_the_training_file_gives_the_runs_assignments_without_lightning(run, table_file):
    words = ["predict", run / "model.pt", table_file, "-o", "assignments.parquet"]
    command = [sys.executable, "-X", "importtime", Path(sys.executable).with_name("dmfa"), *words]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert assignments_in(Path()) == assignments_in(run)
    assert " torch\n" in imports and "pytorch_lightning" not in imports and "wandb" not in imports


def test_known_labels_come_out_beside_the_clusters_numbers():
    frame = blobs(90)
    rows, labels = frame.select_dtypes(float), 10 + pd.factorize(frame["kind"])[0]
    DMFA(random_state=0).fit(rows, known_labels=labels).save("model.pt")
    rows.to_csv("rows.csv", index=False)
    dmfa("predict", "model.pt", "rows.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv")["label"].tolist() == labels.tolist()


def test_trips_get_the_training_runs_preprocessing(no_report):
    def line(trip):
        heading, bend = trip % 2 - 0.5, 1e-5 * (trip % 7)
        return [[10 + 2e-3 * heading * at + 1e-4 * trip, 50 + 1e-3 * at + bend * at**2] for at in range(trip % 11)]

    trips = pd.DataFrame({"TRIP_ID": range(60), "POLYLINE": [str(line(trip)) for trip in range(60)]})
    trips.to_csv("trips.csv", index=False)
    trips[:20].to_csv("some.csv", index=False)  # these alone have another centre
    dmfa("train", "data=trips", "data.path=trips.csv", "arch=2x1", "out=out", *QUICK)
    assert "skipped" in dmfa("predict", "out", "some.csv", "-o", "assignments.parquet")
    trained = assignments_in(Path("out"))[:20].to_pandas()
    pd.testing.assert_frame_equal(assignments_in(Path()).to_pandas(), trained)


def test_columns_go_by_name_and_the_file_may_be_saved_otherwise(run):
    table = blobs(120).drop(columns="kind").assign(note="seen")
    table[table.columns[::-1]].to_csv("new.csv", index=False, sep=";", decimal=",")
    dmfa("predict", run / "model.pt", "new.csv", "data.decimal=,", "-o", "folder/assigned.csv")
    written, trained = rows_of(Path("folder/assigned.csv")), assignments_in(run).to_pylist()
    assert list(written[0]) == list(trained[0])
    for line, row in zip(written, trained, strict=True):
        assert (line["id"], line["path"]) == (row["id"], "-".join(map(str, row["path"])))
        assert float(line["log_density"]) == pytest.approx(row["log_density"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("named", [True, False])
def test_a_model_saved_from_python(named):
    table = blobs(60).iloc[:, :5]
    values = table if named else table.to_numpy()
    model = DMFA(arch="3x1", random_state=0).fit(values)
    model.save("model.pt")
    table.to_csv("new.csv", index=False)
    dmfa("predict", "model.pt", "new.csv", "-o", "assignments.parquet")
    assert assignments_in(Path())["cluster"].to_pylist() == model.predict(values).tolist()
    assert assignments_in(Path())["log_density"].to_numpy() == pytest.approx(model.score_samples(values))


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("absent.pt new.csv -o out.csv", "no model file at absent.pt"),
        ("cut.pt new.csv -o out.csv", "cut.pt is damaged"),
        ("model.pt absent.csv -o out.csv", "absent.csv"),
        ("model.pt narrow.csv -o out.csv", "x3"),
        ("model.pt new.csv -o out.txt", ".parquet or .csv"),
        ("model.pt new.csv -o new.csv", "is the input file"),
        ("model.pt n*.csv -o new.csv", "is the input file"),
        ("model.pt new.csv -o out.csv arch=3x1", "data.KEY=VALUE"),
        ("model.pt new.csv -o out.csv data.colour=red", "colour"),
    ],
)
def test_mistake(words, reason, run, table_file):
    for copy in "model.pt", "cut.pt":
        shutil.copy(run / "model.pt", copy)
    os.truncate("cut.pt", 2000)
    shutil.copy(table_file, "new.csv")
    blobs(9).drop(columns="x3").to_csv("narrow.csv", index=False)
    assert reason in refusal("predict", *words.split())
    assert not list(Path().glob("*out*")) and Path("new.csv").read_bytes() == table_file.read_bytes()


def test_python_applies_the_row_standardisation_that_a_model_was_trained_with(table, table_file, no_report):
    dmfa("train", *table, "data.standardize_rows=true", "arch=3x1", "out=out")
    model, assigned = DMFA.load("out/model.pt"), assignments_in(Path("out"))
    scores = model.score_samples(pd.read_csv(table_file)[model.feature_names_in_])
    np.testing.assert_allclose(scores, assigned["log_density"], atol=1e-6)
