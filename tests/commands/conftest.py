import pytest

from tests.commands.running import QUICK, blobs, dmfa


@pytest.fixture(scope="session")
def table_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "blobs.csv"
    blobs(120).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def table(table_file):
    """The keys of a quick run on the table."""
    return ("data=table", f"data.path={table_file}", "data.label=kind", *QUICK)


@pytest.fixture(scope="session")
def run(table, tmp_path_factory):
    """The folder of a finished run, which no test may change."""
    out = tmp_path_factory.mktemp("run")
    dmfa("train", *table, "arch=3x2-2x1", "logger=csv", f"out={out}")
    return out


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the rest of a small run."""
    monkeypatch.setattr("dmfa_lightning.report.write_report", lambda folder, result: {})
