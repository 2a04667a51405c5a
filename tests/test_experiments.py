import pandas as pd
import pytest

from experiments.__main__ import main
from experiments.study import Study


def run(name, out, *arguments):
    main([name, "--quick", "--jobs", "1", "--out", str(out), *arguments])
    return out / f"{name}-quick"


def test_the_simulations_write_their_table_and_figures(tmp_path):
    folder = run("simulations", tmp_path)
    scores = pd.read_csv(folder / "scores.csv", header=[0, 1], index_col=[0, 1])
    assert len(scores) == 24
    assert scores.loc[("S1", "default"), ("ari", "50%")] > 0.8
    assert {path.name for path in folder.glob("*.png")} == {"boxplots.png", "covariances.png"}


@pytest.mark.parametrize(("name", "files"), [("unknown-k", {"numbers.csv", "curves.png"}), ("tuning", {"ari.csv"})])
def test_experiments_that_need_no_files(name, files, tmp_path):
    assert files <= {path.name for path in run(name, tmp_path).iterdir()}


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("table1", {"ari.csv", "ami.csv", "mr.csv", "ari.png"}),
        ("scoreboard", {"finding.csv", "told.csv"}),
        ("yeast", {"fits.csv", "profiles_paper.png"}),
        ("imputation", {"errors.csv"}),
        ("trips", {"routes.csv", "density.csv", "step_rules.csv"}),
    ],
)
def test_experiments_on_real_data(name, files, tmp_path, real_data):
    assert files <= {path.name for path in run(name, tmp_path, "--data", str(real_data)).iterdir()}


def test_a_missing_set_is_named_with_its_source(tmp_path):
    with pytest.raises(SystemExit, match=r"(?s)no wine\*\.csv.*R package whitening"):
        run("table1", tmp_path, "--data", str(tmp_path))


def test_a_repeated_study_does_only_what_is_left(tmp_path):
    done = []

    def square(study, number):
        done.append(number)
        return {"square": number**2}

    study = Study(tmp_path, tmp_path, None, jobs=1, quick=False)
    study.measure(square, number=[1, 2])
    assert study.measure(square, number=[1, 2, 3])["square"].tolist() == [1, 4, 9]
    assert done == [1, 2, 3]
