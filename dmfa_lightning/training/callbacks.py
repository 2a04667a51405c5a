"""What happens around the steps: checkpoints, the progress bar and the logged curves."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer

from dmfa_lightning.fitting.forecast import TrainingBar
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.selection.candidates import NEGLIGIBLE_WEIGHT
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.module import DeepMixtureModule
from dmfa_lightning.training.signals import watch

LOGGED_WEIGHTS = 20  # curves for each layer


class Checkpoints(Callback):
    """At intervals, at the end, and on a signal, after which every rank leaves."""

    def __init__(self, folder: Path, seconds: float) -> None:
        self.folder, self.seconds, self.saved_at = folder, seconds, time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any) -> None:
        run = _run_of(pl_module)
        # Reading the flag makes a GPU wait, so there it is read only when the ELBO is.
        is_free = pl_module.device.type == "cpu" or run.has_just_checked
        number = int(outputs["signal"]) if is_free else 0
        if number or time.monotonic() - self.saved_at >= self.seconds:
            self._save(run)
        if number:
            if trainer.is_global_zero:
                watch.requeue_if_asked(number)
            with suppress(DMFAError):
                run.team.sum(run.problem.floor.new_zeros(1)).cpu()  # nobody leaves before the checkpoint is whole
            watch.leave(number)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(_run_of(pl_module))

    def _save(self, run: Training) -> None:
        if run.team.rank == 0:
            run.progress.save(self.folder)
        self.saved_at = time.monotonic()


class Telemetry(Callback):
    """Reports each check of the ELBO. It calls the logger itself, since `self.log` costs as much as a small step."""

    def __init__(self, show_bar: bool) -> None:
        self.show_bar, self.open_bar = show_bar, ExitStack()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        run, quiet = _run_of(pl_module), None if self.show_bar else True
        self.last = run.steps, time.perf_counter()
        self.bar = self.open_bar.enter_context(TrainingBar(run, disable=quiet, leave=False))

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        run = _run_of(pl_module)
        self.bar.after_step()
        if run.has_just_checked:
            (step, then), self.last = self.last, (run.steps, time.perf_counter())
            speed = (run.steps - step) * run.problem.batch_rows / (self.last[1] - then)
            metrics = _curves(run) | {"rows_per_second": speed}
            self.bar.set_postfix_str(f"ELBO {metrics['elbo']:.3f}, {speed:,.0f} rows/s", refresh=False)
            if trainer.logger:
                trainer.logger.log_metrics(metrics, run.steps)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.open_bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.open_bar.close()


def _run_of(module: LightningModule) -> Training:
    return cast(DeepMixtureModule, module).run


def _curves(run: Training) -> dict[str, float]:
    state = run.progress.state
    curves = {"elbo": sum(run.terms.values()), "step_size": float(state.size)}
    curves |= {f"elbo_terms/{name}": value for name, value in run.terms.items()}
    for depth, layer in enumerate(state.posterior, 1):
        weights = layer.weights.mean.tolist()
        curves[f"active_components/layer{depth}"] = sum(weight >= NEGLIGIBLE_WEIGHT for weight in weights)
        curves |= {f"weights_layer{depth}/{index}": weight for index, weight in enumerate(weights[:LOGGED_WEIGHTS])}
    return curves
