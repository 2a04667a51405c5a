import json
import subprocess
import sys
from pathlib import Path

import pytest
import wandb
from wandb.sdk.lib.wbauth import write_netrc_auth

from dmfa_lightning.training.keys import LoggerSettings
from dmfa_lightning.training.login import wandb_mode
from tests.commands.running import blobs, contents_of, dmfa, refusal, result_in
from tests.commands.wandb_files import OfflineRun
from tests.commands.wandb_server import wandb_server

pytestmark = pytest.mark.timeout(600)

KEY, DEFAULT_HOST, OWN_HOST = "0" * 40, wandb.Settings().base_url, "http://localhost:8080"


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
    assert (files / "model.pt").read_bytes() == (out / "best" / "model.pt").read_bytes()
    assert not runs[2].of_kind("artifact") and not any(path.is_symlink() for path in files.rglob("*"))


def test_an_online_run_logs_the_model_as_an_artifact(table, no_report, monkeypatch):
    monkeypatch.setattr(wandb.Run, "offline", False)  # only we read this, so W&B stays offline
    dmfa("train", *table, "logger=wandb", "arch=3x1", "out=out")
    ((model,),) = (run.of_kind("artifact") for run in OfflineRun.all_in(Path("out")))
    assert model.type == "model" and model.manifest.contents[0].local_path == str(Path("out/model.pt").resolve())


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


@pytest.mark.parametrize("failing", ["log", "save"])
def test_a_failure_of_wandb_never_stops_a_run(failing, table, no_report, monkeypatch, capsys):
    monkeypatch.setattr(wandb.Run, failing, lambda *_, **__: 1 / 0)
    dmfa("train", *table, "logger=wandb", "arch=3x1", "out=out")
    assert result_in(Path("out"))["rows"] == 120 and capsys.readouterr().err.count("Logging failed") == 1
    assert wandb.run is None


def test_an_interrupted_offline_run_syncs_as_one_from_a_copy(table, no_report, monkeypatch, tmp_path):
    """W&B's own `sync` talks to a stand-in for its server, after the folder has moved and the home folder is gone."""
    words = ("train", *table, "logger=wandb", "arch=auto", "goal=density", "clusters=3", "out=out")
    with monkeypatch.context() as patch:
        patch.setattr("dmfa_lightning.training.outcome.publish", lambda *_: sys.exit("Error: stopped"))
        refusal(*words)
    dmfa(*words)
    wandb.teardown()  # as at the end of a process
    copy = Path("out").rename("copy")
    with wandb_server() as server:
        variables = {"HOME": str(tmp_path), "WANDB_BASE_URL": server.url, "WANDB_API_KEY": KEY, "no_proxy": "*"}
        sync = [sys.executable, "-m", "wandb", "sync", *copy.glob("wandb/offline-run-*")]
        ended = subprocess.run(sync, env=variables | {"WANDB_ERROR_REPORTING": "false"}, capture_output=True, text=True)
    assert ended.returncode == 0 and "ERROR" not in ended.stderr, ended.stderr
    assert len(sync) == 6 and len(server.runs) == 1
    assert [row["_step"] for row in server.history] == list(range(len(server.history)))
    curve = [row["trainer/global_step"] for row in server.history if "step_size" in row]
    assert curve == result_in(copy)["history"]["step"] and curve
    assert server.files["model.pt"] == (copy / "model.pt").read_bytes()
    assert json.loads(server.files[server.history[-1]["ranking"]["path"]])["columns"][0] == "arch"


@pytest.fixture
def not_logged_in(monkeypatch, tmp_path):
    """W&B itself is never started here: `init` notes the mode that it was asked for, and fails."""

    def init(mode, **_):
        modes.append(mode)
        raise ConnectionError("no network")

    modes = []
    wandb.teardown()  # so that it reads its settings again
    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setenv("NETRC", "logins")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    for name in "WANDB_MODE", "WANDB_API_KEY", "WANDB_BASE_URL", "WANDB_IDENTITY_TOKEN_FILE":
        monkeypatch.delenv(name, raising=False)
    yield modes
    wandb.teardown()


@pytest.mark.parametrize(("key", "modes"), [("", ["offline"]), ("cut", ["offline"]), (KEY, ["online", "offline"])])
def test_no_login_or_no_server_means_offline_and_no_prompt(key, modes, not_logged_in, table, no_report, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", key)
    dmfa("train", *table, "logger=wandb", "arch=1x1", "out=out")
    assert not_logged_in == modes and result_in(Path("out"))["rows"] == 120


@pytest.mark.parametrize(
    ("host", "saved", "variables", "key", "mode"),
    [
        (DEFAULT_HOST, "", {}, "auto", "online"),
        ("https://api.wandb.ai", "", {}, "auto", "online"),  # where earlier releases of W&B logged in
        (OWN_HOST, f"base_url = {OWN_HOST}", {}, "auto", "online"),  # as `wandb login --host` leaves it
        (OWN_HOST, "", {"WANDB_BASE_URL": OWN_HOST}, "auto", "online"),
        (OWN_HOST, "", {}, "auto", "offline"),
        (DEFAULT_HOST, f"base_url = {OWN_HOST}", {}, "auto", "offline"),
        (DEFAULT_HOST, "", {}, "offline", "offline"),
        (DEFAULT_HOST, "", {"WANDB_MODE": "offline"}, "auto", "offline"),
        (DEFAULT_HOST, "mode = offline", {}, "auto", "offline"),  # as `wandb offline` leaves it
        (DEFAULT_HOST, "", {"WANDB_MODE": "disabled"}, "offline", "disabled"),
    ],
)
def test_a_saved_login(host, saved, variables, key, mode, not_logged_in, monkeypatch):
    write_netrc_auth(host=host, api_key=KEY)
    Path("settings").write_text(f"[default]\n{saved}")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert wandb_mode(LoggerSettings("wandb", mode=key)) == mode
