"""What happens around the steps: checkpoints, the progress bar and the logged curves."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from dmfa_lightning.errors import DMFAError
from dmfa_lightning.selection.candidates import NEGLIGIBLE_WEIGHT
from dmfa_lightning.training.module import DeepMixtureModule
from dmfa_lightning.training.signals import watch

LOGGED_WEIGHTS = 20  # curves for each layer


class Checkpoints(Callback):
    """At intervals, at the end, and on a signal, after which every rank leaves."""

    def __init__(self, folder: Path, seconds: float) -> None:
        self.folder, self.seconds, self.saved_at = folder, seconds, time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any) -> None:
        module = cast(DeepMixtureModule, pl_module)
        # Reading the flag makes a GPU wait, so there it is read only when the ELBO is.
        is_free = module.device.type == "cpu" or module.progress.convergence.is_due(module.problem, module.step)
        number = int(outputs["signal"]) if is_free else 0
        if number or time.monotonic() - self.saved_at >= self.seconds:
            self._save(module)
        if number:
            if trainer.is_global_zero:
                watch.requeue_if_asked(number)
            with suppress(DMFAError):
                module.ranks.barrier(module.device)
            watch.leave(number)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(cast(DeepMixtureModule, pl_module))

    def _save(self, module: DeepMixtureModule) -> None:
        if module.ranks.rank == 0:
            module.progress.save(self.folder)
        self.saved_at = time.monotonic()


class Telemetry(Callback):
    """Reports each check of the ELBO. It calls the logger itself, since `self.log` costs as much as a small step."""

    def __init__(self, show_bar: bool) -> None:
        self.show_bar, self.bar = show_bar, tqdm(disable=True)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        step = cast(DeepMixtureModule, pl_module).step
        self.last = step, time.perf_counter()
        self.bar = tqdm(
            desc="Training", initial=step, unit=" steps", leave=False, disable=None if self.show_bar else True
        )

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        module = cast(DeepMixtureModule, pl_module)
        self.bar.update()
        if module.progress.convergence.is_due(module.problem, module.step):
            (step, then), self.last = self.last, (module.step, time.perf_counter())
            speed = (module.step - step) * module.problem.batch_rows / (self.last[1] - then)
            metrics = _curves(module) | {"rows_per_second": speed}
            self.bar.set_postfix_str(f"ELBO {metrics['elbo']:.3f}, {speed:,.0f} rows/s", refresh=False)
            if trainer.logger:
                trainer.logger.log_metrics(metrics, module.step)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.bar.close()


def _curves(module: DeepMixtureModule) -> dict[str, float]:
    state = module.progress.state
    curves = {"elbo": sum(module.terms.values()), "step_size": float(state.size)}
    curves |= {f"elbo_terms/{name}": value for name, value in module.terms.items()}
    for depth, layer in enumerate(state.posterior, 1):
        weights = layer.weights.mean.tolist()
        curves[f"active_components/layer{depth}"] = sum(weight >= NEGLIGIBLE_WEIGHT for weight in weights)
        curves |= {f"weights_layer{depth}/{index}": weight for index, weight in enumerate(weights[:LOGGED_WEIGHTS])}
    return curves
