"""`report.html`: the templates under `assets/`, with every style, script and picture inlined."""

import base64
import io
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.image import imsave

from dmfa_lightning.datamodules.table.transforms import describe_transform
from dmfa_lightning.report import heatmaps, palette, profiles, tables, trip_profiles, wording
from dmfa_lightning.report.descriptions import describe_groups
from dmfa_lightning.report.leaflet import leaflet_file
from dmfa_lightning.report.next_steps import next_steps, predict_command
from dmfa_lightning.report.pairs import pair_data
from dmfa_lightning.report.picture import sample_picture
from dmfa_lightning.report.routes import map_data
from dmfa_lightning.report.run import Run

OPTIONAL_RESULTS = ("data", "model", "inference", "seed", "converged", "notes", "metrics", "warnings", "route_distance")
GROUP_KEYS = ("size", "first", "last", "parent", "colour")


def render_page(run: Run, elbo_curve: bytes | None) -> str:
    templates = Environment(
        loader=PackageLoader("dmfa_lightning.report", "assets"),
        autoescape=True,  # names, ids and labels are the user's text
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters.update(
        count=wording.count,
        number=wording.number,
        minus=wording.minus,
        percent=wording.percent,
        shorten=wording.shorten,
        thousands="{:,}".format,
        distance=partial(trip_profiles.distance, run),
        colour=lambda cluster: palette.colour(run.ranks[cluster]),
        text_colour=palette.text_colour,
        commonest_label=partial(tables.commonest_label, run),
        data_url=_data_url,
        pixels=_pixels,
    )
    templates.globals.update(run=run, asset=_asset, leaflet=leaflet_file, zip=zip, ramp=np.linspace(-1, 1, 64)[None])
    return templates.get_template("report.html").render(
        python=run.result.get("python"),
        result=dict.fromkeys(OPTIONAL_RESULTS) | run.result,
        tree=_tree_data(run),
        cut_command=predict_command(run, "K"),
        map=map_data(run) if run.is_trips else None,
        picture=None if run.is_trips else sample_picture(run),
        profiles=trip_profiles.trip_profiles(run) if run.is_trips else profiles.table_profiles(run),
        pairs=pair_data(run),
        descriptions=describe_groups(run) if run.descriptors else None,
        transform=describe_transform(run.model.recipe),
        drawn_features=None if run.is_trips else len(profiles.drawn_features(run)),
        means=None if run.is_trips or len(run.feature_names) == 1 else heatmaps.means_heatmap(run),
        confusion=tables.confusion_table(run),
        unusual_remarks=tables.unusual_remarks(run),
        skipped=tables.skipped_table(run),
        ranking=tables.ranking_table(run),
        elbo_curve=elbo_curve,
        loadings=heatmaps.loading_heatmaps(run),
        next_steps=next_steps(run),
    )


def _tree_data(run: Run) -> dict[str, Any]:
    """What `tree.js` reads."""
    return {
        "noun": run.noun,
        "total": run.result["rows"],
        "reported": len(run.sizes),
        "finest": run.finest_cut,
        "palette": palette.PALETTE,
        "inks": {fill: palette.text_colour(fill) for fill in palette.PALETTE},
        "groups": [
            {"lowest": int(group.components[0])} | {key: getattr(group, key) for key in GROUP_KEYS}
            for group in run.groups
        ],
    }


def _asset(name: str) -> Markup:
    return Markup((files("dmfa_lightning.report") / "assets" / name).read_text(encoding="utf-8"))


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


def _pixels(values: np.ndarray, limit: float) -> str:
    """A picture with a pixel for each entry. The page enlarges it, and sets the names beside it as text."""
    buffer = io.BytesIO()
    imsave(buffer, values, vmin=-limit, vmax=limit, cmap=palette.DIVERGING, format="png", origin="upper")
    return _data_url(buffer.getvalue())
