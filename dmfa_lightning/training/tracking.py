"""Logging a job to W&B or CSV, through Lightning's loggers. It never prompts, and never stops a run."""

import hashlib
import io
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.login import Mode, wandb_mode
from dmfa_lightning.training.own_process import quick_imports

SUMMARY = ("elbo", "paper_score", "steps", "converged", "clusters", "rows", "features", "parameters")


class Tracker(Logger):
    """Passes everything on to `logger`, until that fails once."""

    name, version = "dmfa-lightning", None

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job
        self.logger: Logger | None = None

    def open(self) -> None:
        job = self.job
        with self._forgiving():
            if job.settings.logger.name == "csv":
                self.logger = CSVLogger(job.folder, name="logs", flush_logs_every_n_steps=1)
            elif job.settings.logger.name == "wandb":
                with quick_imports():
                    self.logger = self._wandb_logger()

    def describe(self, architecture: Architecture, model: Model) -> None:
        config = self.job.settings.config | {"arch": str(architecture), "layers": len(architecture.components)}
        config |= {"paths": architecture.paths, "model": {"name": model.name, **vars(model)}}
        for depth, (components, factors) in enumerate(
            zip(architecture.components, architecture.factors, strict=True), 1
        ):
            config |= {f"K{depth}": components, f"D{depth}": factors}
        self.log_hyperparams(config)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        if self.logger:
            with self._forgiving():
                self.logger.log_hyperparams(params)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if self.logger:
            with self._forgiving():
                self.logger.log_metrics(dict(metrics), step)

    def log_outcome(self, outcome: dict[str, Any], figures: dict[str, bytes]) -> None:
        """Aggregates only: no row or id leaves unless `logger.upload_report` asks for it."""
        summary = {key: outcome[key] for key in SUMMARY if key in outcome} | outcome.get("metrics", {})
        self.log_metrics(summary, outcome["steps"])
        if isinstance(self.logger, WandbLogger) and not self.job.is_short:
            with self._forgiving():
                self._upload(self.logger.experiment, outcome, figures)

    def close(self, succeeded: bool) -> None:
        with self._forgiving():
            if isinstance(self.logger, CSVLogger):
                self.logger.save()
            if wandb := sys.modules.get("wandb"):  # or the next job in this process would log into this run
                wandb.finish(exit_code=int(not succeeded))

    def _wandb_logger(self) -> WandbLogger:
        if (mode := wandb_mode(self.job.settings.logger)) == "online":
            try:
                return self._start_wandb(mode)
            except Exception as error:
                print(f"W&B could not be reached ({error}), so this run is logged offline.", file=sys.stderr)
                mode = "offline"
        return self._start_wandb(mode)

    def _start_wandb(self, mode: Mode) -> WandbLogger:
        if mode != "online":
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # offline means that nothing is sent
        import wandb

        from dmfa_lightning.training.wandb_internals import skip_machine_survey, without_launch

        job, settings = self.job, self.job.settings.logger
        # The console would carry row numbers and ids in notes and errors.
        quiet = wandb.Settings(silent=True, console="off", disable_git=True, save_code=False)
        quiet.init_timeout, quiet.finish_timeout = 30, 120  # by default a network that has gone holds the end for ever
        if mode != "online":
            skip_machine_survey(quiet)
        identity = f"{job.group}/{job.folder.resolve().name}"  # a repeated command continues the run
        with without_launch():
            run = wandb.init(
                project=settings.project,
                entity=settings.entity,
                group=job.group,
                name=job.name,
                id=hashlib.sha256(identity.encode()).hexdigest()[:16],
                job_type="short run" if job.is_short else "fit",
                dir=job.folder.resolve(),  # W&B's service has a working folder of its own
                resume="allow",  # offline too, where `wandb sync` then joins the parts of an interrupted run
                mode=mode,
                settings=quiet,
            )
        run.define_metric("trainer/global_step")  # the x-axis, which Lightning sets only for a run of its own making
        run.define_metric("*", step_metric="trainer/global_step")
        return WandbLogger(experiment=run)

    def _upload(self, run: Any, result: dict[str, Any], figures: dict[str, bytes]) -> None:
        """An artifact only points at its files, so an offline run keeps copies, and can be synced from anywhere."""
        import wandb
        from PIL import Image

        from dmfa_lightning.training.wandb_internals import keep_in_run

        media: dict[str, Any] = {
            f"figures/{name}": wandb.Image(Image.open(io.BytesIO(png))) for name, png in figures.items()
        }
        if ranking := result["ranking"]:
            columns = list(dict.fromkeys(key for row in ranking for key in row))
            media["ranking"] = wandb.Table(columns, [[row.get(key) for key in columns] for row in ranking])
            bars = [
                [f"{place}. {row['arch']}", row["elbo"]]
                for place, row in enumerate(ranking, 1)
                if row["elbo"] is not None
            ]
            media["ranking_chart"] = wandb.plot.bar(wandb.Table(["arch", "elbo"], bars), "arch", "elbo", "ELBO per row")
            if run.offline:
                keep_in_run(media["ranking"], run, "ranking")
                keep_in_run(media["ranking_chart"].table, run, "ranking_chart_table")
        if self.job.settings.logger.upload_report:
            media["report"] = wandb.Html((self.job.folder / "report.html").read_text(encoding="utf-8"), inject=False)
        run.log(media)
        model = self.job.folder.resolve() / "model.pt"
        if run.offline:
            run.save(shutil.copyfile(model, Path(run.dir, model.name)), base_path=run.dir, policy="now", glob=False)
        else:
            metadata = {key: result[key] for key in ("arch", "elbo")}
            artifact = wandb.Artifact(f"model-{run.id}", "model", metadata=metadata)
            artifact.add_file(str(model), policy="immutable", skip_cache=True)
            run.log_artifact(artifact)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            print(f"Logging failed ({type(error).__name__}: {error}). The run goes on without it.", file=sys.stderr)
            self.logger = None
