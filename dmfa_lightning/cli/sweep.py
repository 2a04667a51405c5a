"""A sweep: a short run of each candidate, their ranking, and the winner's refit."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dmfa_lightning.cli import terminal
from dmfa_lightning.cli.configuration import Command, Config
from dmfa_lightning.cli.heats import heat_steps, survivors
from dmfa_lightning.cli.multirun import Multirun, runs_here
from dmfa_lightning.cli.worker import job_runner
from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.prepare import prepare
from dmfa_lightning.selection.candidates import paper_grid
from dmfa_lightning.selection.ranking import Ranking, write_ranking
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.failure import failure_of
from dmfa_lightning.training.job import Job, Settings
from dmfa_lightning.training.own_process import quick_imports


@dataclass(frozen=True)
class Candidate:
    job: Job
    overrides: str  # what sets it apart besides its architecture
    misfit: str | None  # why it cannot be fitted to this data

    def row(self) -> dict[str, Any]:
        request = self.job.settings.request
        row: dict[str, Any] = {"arch": str(request.architecture or "auto"), "elbo": None, "status": "failed"}
        if self.job.outcome.exists():
            score = json.loads(self.job.outcome.read_text())
            keys = ("arch", "elbo", "paper_score", "model", "parameters", "steps")
            row |= {"status": "dropped" if self.job.is_heat else "ok"} | {key: score[key] for key in keys}
        else:
            row["reason"] = self.misfit or failure_of(self.job)["reason"]
        return row | {"job": self.job.folder.name, "overrides": self.overrides}


@dataclass(frozen=True)
class Sweep:
    command: Command
    hydra_config: Config
    settings: list[Settings]
    out: Path
    group: str

    def run(self) -> None:
        best = self.out / "best" / "result.json"
        if best.exists():
            print(f"This sweep had already finished in {self.out}.")
            terminal.show_ranking(json.loads(best.read_text())["ranking"])
        else:
            cache = prepare(self.settings[0].source, self._check_some_fit)
            self._check_some_fit(len(cache.manifest.features), cache.manifest.rows)
            terminal.show_data(cache.manifest)
            winner, ranking = self._rank(self._candidates(cache))
            if winner.settings.sweep.refit:
                self._refit(winner, ranking)
        if best.exists():
            terminal.show_result(json.loads(best.read_text()), best.parent)
        print(f"The ranking is in {self.out / 'ranking.csv'}")

    @property
    def _multirun(self) -> Multirun:
        return Multirun(self.command, self.hydra_config, self.out)

    def _check_some_fit(self, features: int, rows: int | None = None) -> None:
        misfits = [_misfit(settings, features, rows) for settings in self.settings]
        if all(misfits):
            raise DMFAError("No candidate fits this data.\n" + "\n".join(map(str, dict.fromkeys(misfits[:5]))))

    def _candidates(self, cache: Cache) -> list[Candidate]:
        features, rows = len(cache.manifest.features), cache.manifest.rows
        candidates: list[Candidate] = []
        for given, varying in zip(self.settings, self.command.swept, strict=True):
            overrides = " ".join(word for word in varying if not word.startswith("arch="))
            for settings in _expand_grid(given, features, rows):
                name = f"{settings.request.architecture or 'auto'} {overrides}".strip()
                steps = min(settings.sweep.steps, settings.trainer.max_steps)
                job = Job(settings, cache, self.out / "jobs" / str(len(candidates)), self.group, name, steps)
                candidates.append(Candidate(job, overrides, _misfit(settings, features, rows)))
        return candidates

    def _rank(self, candidates: list[Candidate]) -> tuple[Job, Ranking]:
        for candidate in filter(lambda candidate: candidate.misfit, candidates):
            print(f"Left out: {candidate.misfit}")
        if steps := heat_steps([candidate.job for candidate in candidates if not candidate.misfit]):
            candidates = self._after_heats(candidates, steps)
        jobs = [candidate.job for candidate in candidates if not (candidate.misfit or candidate.job.is_heat)]
        finished = sum(job.outcome.exists() for job in jobs)
        skipping = f", of which {finished} had finished" * bool(finished)
        print(f"{len(jobs)} short run(s) of {jobs[0].short_steps} steps{skipping}.", flush=True)
        self._multirun.run(jobs)

        ranking = _ranking(candidates)
        write_ranking(self.out / "ranking.csv", ranking)
        terminal.show_ranking(ranking)
        if ranking[0]["status"] != "ok":
            raise DMFAError(f"Every candidate failed. The reasons are above, and in {self.out / 'ranking.csv'}.")
        return candidates[int(ranking[0]["job"])].job, ranking

    def _after_heats(self, candidates: list[Candidate], steps: int) -> list[Candidate]:
        """The best go on from their checkpoints; the others stay as heats."""
        heats = [replace(each, job=replace(each.job, short_steps=steps, is_heat=True)) for each in candidates]
        jobs = [heat.job for heat in heats if not heat.misfit]
        print(f"{len(jobs)} candidate(s) take {steps} steps, and those that are far behind stop there.", flush=True)
        self._multirun.run(jobs)
        going_on = {int(row["job"]) for row in survivors(jobs, _ranking(heats))}
        return [each if number in going_on else heats[number] for number, each in enumerate(candidates)]

    def _refit(self, winner: Job, ranking: Ranking) -> None:
        job = replace(winner, folder=self.out / "best", name=f"best: {winner.name}", short_steps=None, ranking=ranking)
        if winner.settings.config["arch"] == "grid":
            request = winner.settings.request.pruned(json.loads(winner.outcome.read_text())["weights"])
            job = replace(job, settings=replace(winner.settings, request=request))
        else:
            job = replace(job, continues=winner.folder)
            if not _has_checkpoint(winner):  # the same seed makes it again
                winner.outcome.unlink()
                self._multirun.run([winner])
        print(f"\nFitting {job.settings.request.architecture or ranking[0]['arch']} to convergence.", flush=True)
        if runs_here(self.hydra_config):
            self._multirun.free_gpus(job.settings.trainer)
            job_runner()(job)
        else:
            self._multirun.run([job])
            if not job.outcome.exists():
                raise DMFAError(f"The refit failed: {failure_of(job)['reason']}")


def _ranking(candidates: list[Candidate]) -> Ranking:
    rows = [candidate.row() for candidate in candidates]
    return sorted(rows, key=lambda row: (("ok", "dropped", "failed").index(row["status"]), -(row["elbo"] or 0)))


def _misfit(settings: Settings, features: int, rows: int | None) -> str | None:
    try:
        settings.request.check(features, rows)
    except DMFAError as error:
        return str(error)
    return None


def _has_checkpoint(job: Job) -> bool:
    with quick_imports():
        from dmfa_lightning.fitting.progress import Progress

    try:
        Progress.load(job.folder)
    except DMFAError:
        return False
    return True


def _expand_grid(settings: Settings, features: int, rows: int) -> list[Settings]:
    if settings.config["arch"] != "grid":
        return [settings]
    grid = paper_grid(features, rows, settings.request.clusters)
    return [replace(settings, request=settings.request.overfitted(architecture)) for architecture in grid]
