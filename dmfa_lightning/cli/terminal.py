"""What the commands print."""

import io
import shlex
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmfa_lightning.selection.ranking import Ranking

if TYPE_CHECKING:
    from dmfa_lightning.datamodules.cache import Manifest

SHOWN_CANDIDATES = 16
RANKING_COLUMNS = "arch elbo rows_kept paper_score evidence model shared_noise start overrides status reason".split()  # noqa: SIM905


def never_fail_to_print() -> None:
    """A name that the console cannot show, as under Windows's code pages, is escaped. Python does that for errors."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_whole_lines() -> None:
    """Ranks share a console, where their lines would run into each other under `PYTHONUNBUFFERED`."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(line_buffering=True, write_through=False)


def for_shell(path: Path, pattern: str = "") -> str:
    """Windows's shells know only double quotes, and leave patterns to the program."""
    if sys.platform == "win32":
        return f'"{path / pattern}"'
    return str(Path(shlex.quote(str(path)), pattern))


def show_data(manifest: "Manifest") -> None:
    show_reading(manifest.notes, manifest.records, manifest.skipped, len(manifest.features))


def show_reading(notes: list[str], records: int, skipped: Mapping[str, int], features: int) -> None:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(skipped.items()))
    used = f"{_count(records - sum(skipped.values()), 'row')} of {_count(features, 'feature')}"
    print(*notes, f"{used}; skipped {reasons}." if skipped else f"{used}.", sep="\n", flush=True)


def show_ranking(ranking: Ranking) -> None:
    shown = [row for place, row in enumerate(ranking) if place < SHOWN_CANDIDATES or row["status"] == "failed"]
    columns = [key for key in RANKING_COLUMNS if any(row.get(key) not in (None, "") for row in shown)]
    if {row.get("shared_noise") for row in shown} - {None} in ({True}, {False}):  # it tells no two rows apart
        columns.remove("shared_noise")
    lines = [columns] + [[_cell(row.get(key)) for key in columns] for row in shown]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print("\nRanking (nats per row)")
    for line in lines:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
    if len(shown) < len(ranking):
        print(f"  and {len(ranking) - len(shown)} more in ranking.csv")


def show_result(result: dict[str, Any], folder: Path) -> None:
    ending = "converged after" if result["converged"] else "had not converged (raise trainer.max_steps) after"
    steps = _count(result["steps"], "step")
    print(f"\n{result['arch']} ({result['model']}) {ending} {steps}. ELBO {result['elbo']:.3f} per row.")
    print(_sizes(result["sizes"], result["clusters"]))
    if metrics := result.get("metrics"):
        print("Against the labels: ARI {ari:.3f}, AMI {ami:.3f}, misclassified {mr:.1%}.".format(**metrics))
    if distance := result.get("route_distance"):
        print(_route_distances(distance, result["clusters"]))
    if (components := result.get("components", 0)) > 1:
        print(f"dmfa predict with clusters=K gives nested clusters, for any K from 1 to {components:,}.")
    for warning in result.get("warnings", []):
        print(textwrap.fill(f"Warning: {warning}", 110))
    print(f"\nresult.json, model.pt and assignments.parquet are in {folder}\nOpen {folder / 'report.html'}")


def show_how_to_sync(out: Path) -> None:
    folders = [where for where in (".", "best", "jobs/*") if any(out.glob(f"{where}/wandb/offline-run-*"))]
    if folders:
        patterns = " ".join(for_shell(out, f"{where}/wandb/offline-run-*") for where in folders)
        print(f"W&B logged offline. To upload: wandb sync {patterns}")


def _sizes(sizes: list[int], clusters: int) -> str:
    if clusters == 1:
        return f"All {sum(sizes):,} rows are in one cluster."
    listed = ", ".join(f"{cluster}:\xa0{size:,}" for cluster, size in enumerate(sizes) if size)
    return textwrap.fill(f"Rows in the {clusters} clusters: {listed}", 110, max_lines=6).replace("\xa0", " ")


def _route_distances(distance: dict[str, Any], clusters: int) -> str:
    from dmfa_lightning.datamodules.trips.projection import spell_length  # --help does not wait for the readers

    near, far = (
        spell_length(length).replace("\xa0", " ") if distance["unit"] == "m" else f"{float(f'{length:.3g}'):,.10g}"
        for length in (distance["clusters"], distance["unclustered"])
    )
    if clusters == 1:
        return f"A typical trip keeps {near} from the mean route."
    return f"A typical trip keeps {near} from its cluster's mean route, and {far} from the mean of all trips."


def _count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.3f}" if isinstance(value, float) else " ".join(str(value or "").split())
