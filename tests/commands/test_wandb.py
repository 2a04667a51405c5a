import json
from pathlib import Path

import pytest
import wandb

from dmfa_lightning.training.keys import LoggerSettings
from dmfa_lightning.training.login import wandb_mode
from tests.commands.running import blobs, contents_of, dmfa, result_in
from tests.commands.wandb_files import OfflineRun

pytestmark = pytest.mark.timeout(600)


@pytest.fixture(scope="module")
def out(table, tmp_path_factory):
    out = tmp_path_factory.mktemp("logged")
    printed = dmfa("train", "-m", *table, "logger=wandb", "arch=1x1,3x2-2x1,3x5", f"out={out}")
    assert printed.count("wandb sync") == 1
    return out


@pytest.fixture(scope="module")
def runs(out):
    return [run for folder in ("jobs/0", "jobs/1", "best") for run in OfflineRun.all_in(out / folder)]


def test_each_job_and_the_refit_is_a_run_of_one_group(runs):
    assert [run.run.display_name for run in runs] == ["1x1", "3x2-2x1", "best: 3x2-2x1"]
    assert len({run.run.run_id for run in runs}) == 3 and len({run.run.run_group for run in runs}) == 1
    assert runs[0].run.run_group and all(run.of_kind("exit")[0].exit_code == 0 for run in runs)


def test_the_config_suits_sorting(runs):
    assert runs[0].config.items() >= {"arch": "1x1", "layers": 1, "K1": 1, "D1": 1, "seed": 0}.items()
    assert runs[1].config.items() >= {"layers": 2, "paths": 6, "K1": 3, "D1": 2, "K2": 2, "D2": 1}.items()
    assert runs[2].config["model"]["name"] == "gaussian"


def test_curves_and_summaries_are_those_of_the_result(runs, out):
    result = result_in(out / "best")
    curve = [row for row in runs[2].history if "step_size" in row]
    assert [row["trainer/global_step"] for row in curve] == result["history"]["step"]
    assert [row["elbo"] for row in curve] == pytest.approx(result["history"]["elbo"])
    assert any(metric.step_metric == "trainer/global_step" for metric in runs[2].of_kind("metric"))
    last = curve[-1]
    assert sum(last[key] for key in last if key.startswith("elbo_terms/")) == pytest.approx(last["elbo"])
    assert sum(last[f"weights_layer1/{index}"] for index in range(3)) == pytest.approx(1)
    assert last["active_components/layer1"] == 3 and last["rows_per_second"] > 0
    assert [row["ari"] for row in runs[2].history if "ari" in row] == [1]
    assert runs[1].history[-1]["elbo"] == pytest.approx(result["ranking"][0]["elbo"])


def test_the_refit_carries_the_ranking_the_figures_and_the_model(runs, out):
    (files,) = out.glob("best/wandb/offline-run-*/files")
    media = runs[2].history[-1]
    table = json.loads((files / media["ranking.path"]).read_text())
    assert table["columns"][0] == "arch" and [row[0] for row in table["data"]] == ["3x2-2x1", "1x1", "3x5"]
    assert "ranking_chart_table.path" in media and "ranking_chart" in str(runs[2].of_kind("config"))
    for figure in "elbo", "sizes", "profiles", "confusion":
        assert (files / media[f"figures/{figure}.path"]).read_bytes().startswith(b"\x89PNG")
    (model,) = (artifact for artifact in runs[2].of_kind("artifact") if artifact.type == "model")
    (entry,) = model.manifest.contents
    assert Path(entry.local_path).read_bytes() == (out / "best" / "model.pt").read_bytes()


def test_no_id_or_row_is_sent(out):
    sent = b"".join(content for folder in out.rglob("wandb") for content in contents_of(folder).values())
    assert b"3x2-2x1" in sent and b"patient-" not in sent
    assert not any(f"{value},".encode() in sent for value in blobs(120)["x0"])


def test_the_report_is_sent_when_asked_for(table, monkeypatch):
    monkeypatch.setattr(
        "dmfa_lightning.report.write_report", lambda folder, _: (folder / "report.html").write_text("<p>rows") and {}
    )
    dmfa("train", *table, "logger=wandb", "logger.upload_report=true", "arch=3x1", "out=out")
    assert [page.read_text() for page in Path("out/wandb").glob("offline-run-*/files/media/html/*")] == ["<p>rows"]


@pytest.mark.parametrize("failing", ["log", "log_artifact"])
def test_a_failure_of_wandb_never_stops_a_run(failing, table, no_report, monkeypatch, capsys):
    monkeypatch.setattr(wandb.Run, failing, lambda *_, **__: 1 / 0)
    dmfa("train", *table, "logger=wandb", "arch=3x1", "out=out")
    assert result_in(Path("out"))["rows"] == 120 and capsys.readouterr().err.count("Logging failed") == 1
    assert wandb.run is None


@pytest.fixture
def not_logged_in(monkeypatch):
    """W&B itself is never started here: `init` notes the mode that it was asked for, and fails."""

    def init(mode, **_):
        modes.append(mode)
        raise ConnectionError("no network")

    modes = []
    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setenv("NETRC", "absent")
    for name in "WANDB_MODE", "WANDB_API_KEY", "WANDB_BASE_URL", "WANDB_IDENTITY_TOKEN_FILE":
        monkeypatch.delenv(name, raising=False)
    return modes


@pytest.mark.parametrize(("key", "modes"), [("", ["offline"]), ("made-up", [None, "offline"])])
def test_no_login_or_no_server_means_offline_and_no_prompt(key, modes, not_logged_in, table, no_report, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", key)
    dmfa("train", *table, "logger=wandb", "arch=1x1", "out=out")
    assert not_logged_in == modes and result_in(Path("out"))["rows"] == 120


@pytest.mark.parametrize(
    ("variables", "key", "mode"),
    [
        ({}, "auto", "online"),
        ({}, "offline", "offline"),
        ({"WANDB_MODE": "offline"}, "auto", "offline"),
        ({"WANDB_BASE_URL": "http://localhost"}, "auto", "offline"),
    ],
)
def test_a_saved_login(variables, key, mode, not_logged_in, monkeypatch):
    Path("logins").write_text("machine api.wandb.ai login user password made-up")
    for name, value in ({"NETRC": "logins"} | variables).items():
        monkeypatch.setenv(name, value)
    assert wandb_mode(LoggerSettings("wandb", mode=key)) == mode
