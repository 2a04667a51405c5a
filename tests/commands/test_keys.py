"""Each key is declared once, everything else follows from that, and a key that the user names holds."""

from dataclasses import MISSING, asdict, fields
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import get_class
from omegaconf import OmegaConf

from dmfa_lightning import DMFA
from dmfa_lightning.cli.configuration import Command
from dmfa_lightning.cli.help import TRAIN_HELP, with_table_of_keys
from dmfa_lightning.cli.keys import settings_of
from dmfa_lightning.cli.out_folder import identity
from dmfa_lightning.core.settings import MODELS
from dmfa_lightning.model.file import load_model
from dmfa_lightning.training.keys import KEYS
from tests.commands.running import CHECKOUT, dmfa

# Every key of the first release but those of the data, with a value that is not its default.
RELEASED = """
    arch=3x2 clusters=3 standardize=false seed=4 out=here sweep.steps=7 sweep.halving=true sweep.refit=false
    model.tail_degrees=5 model.shared_noise=true model.mean_variance=3 model.loading_scale=0.5 model.noise_scale=1.5
    model.concentration=2 model.deep_concentration=4 inference.step_rule=natural inference.batch_size=9
    inference.tolerance=0.1 trainer.accelerator=cpu trainer.devices=2 trainer.num_nodes=3 trainer.max_steps=11
    trainer.checkpoint_seconds=0 logger.project=mine logger.entity=us logger.mode=offline logger.upload_report=true
""".split()  # noqa: SIM905
RELEASED_TABLE = "label id weight columns drop transpose standardize_rows encoding separator decimal header sheet"
RELEASED_TRIPS = (
    "id label weight polyline x y time swap projected centre max_step keep_direction encoding separator decimal "
    "header sheet"
)


def composed(*words):
    return Command.parse(list(words)).compose([])[0]


def settings(*words):
    return settings_of(*Command.parse(list(words)).compose([]))


def test_the_manual_and_the_help_list_the_declared_keys():
    page = (CHECKOUT / "docs/keys.md").read_text()
    assert page == with_table_of_keys(page), "Run `make keys`."
    assert all(f"  {key.name}=" in TRAIN_HELP and f"| `{key.name}` |" in page for key in KEYS)


def test_the_configuration_has_the_declared_defaults_and_no_other_key():
    config = composed("model=gaussian")
    del config["data"], config["model"]["name"]
    flat = {name: value for name, value in config.items() if not isinstance(value, dict)}
    flat |= {f"{group}.{name}": value for group in config.keys() - flat for name, value in config[group].items()}
    assert flat == {key.path: key.default for key in KEYS}


def test_the_estimator_has_the_same_defaults():
    defaults, ours = {key.name: key.default for key in KEYS}, DMFA().get_params()
    arguments = {name: name for name in ("arch", "goal", "standardize", "inference")} | {
        "n_clusters": "clusters",
        "batch_size": "inference.batch_size",
        "tol": "inference.tolerance",
        "max_steps": "trainer.max_steps",
    }
    assert {name: ours[name] for name in arguments} == {name: defaults[key] for name, key in arguments.items()}


@pytest.mark.parametrize("name", MODELS)
def test_a_named_model_is_the_estimators(name):
    request = settings(f"model={name}").request
    assert (request.model, request.alternative) == (MODELS[name], None)


@pytest.mark.parametrize(("kind", "released"), [("table", RELEASED_TABLE), ("trips", RELEASED_TRIPS)])
def test_the_keys_of_the_data_are_the_fields_of_its_source(kind, released):
    data = composed(f"data={kind}", "data.path=file")["data"]
    source = get_class(data.pop("_target_"))
    assert data == {each.name: each.default for each in fields(source) if each.default is not MISSING} | {
        "path": "file"
    }
    assert set(released.split()) <= data.keys()


def test_every_released_key_reaches_its_use():
    found = settings(*RELEASED)
    request = found.request
    reached = {name: asdict(getattr(found, name)) for name in ("trainer", "sweep", "logger")}
    reached |= {"model": asdict(request.model), "inference": asdict(request.inference), "out": found.config["out"]}
    reached |= {name: getattr(request, name) for name in ("clusters", "standardize", "seed")}
    reached = OmegaConf.create(reached | {"arch": str(request.architecture)})
    assert OmegaConf.merge(reached, OmegaConf.from_dotlist(RELEASED)) == reached


def test_only_where_and_how_a_run_is_watched_may_change_when_it_resumes():
    first = identity(settings())
    free = [word.partition("=")[0] for word in RELEASED if identity(settings(word)) == first]
    trainer = [f"trainer.{name}" for name in ("accelerator", "devices", "num_nodes", "checkpoint_seconds")]
    logger = [f"logger.{name}" for name in ("project", "entity", "mode", "upload_report")]
    assert free == ["out", "sweep.refit", *trainer, *logger]


@pytest.fixture
def fit(no_report):
    """Runs the command on two clusters with deviations of 0.5 and 2, and returns its model."""
    random = np.random.default_rng(0)
    np.save("rows.npy", np.concatenate([random.normal(0, 0.5, (200, 4)), random.normal(8, 2, (200, 4))]))

    def fit(*words):
        dmfa("train", "data=table", "data.path=rows.npy", "logger=none", "trainer.max_steps=30", "out=out", *words)
        return load_model(Path("out/model.pt"))

    return fit


@pytest.mark.parametrize("search", ["goal=clusters", "goal=density"])
@pytest.mark.parametrize("shared", [False, True])
def test_named_noise_holds_through_a_search(search, shared, fit):
    fitted = fit(search, "clusters=2", f"model.shared_noise={shared}")
    assert fitted.problem.model.shared_noise is shared
    narrow, wide = sorted(np.sqrt(fitted.noise_variances().mean(1)))
    assert wide == pytest.approx(narrow) if shared else wide > 3 * narrow


@pytest.mark.parametrize("search", ["goal=clusters", "goal=density"])
@pytest.mark.parametrize(("word", "degrees"), [("null", None), ("3", 3)])
def test_named_tails_hold_through_a_search(search, word, degrees, fit):
    assert fit(search, "clusters=2", f"model.tail_degrees={word}").problem.model.tail_degrees == degrees


@pytest.mark.parametrize(
    ("words", "expected"), [((), [0.5, 0.5]), (("model.concentration=1", "model.deep_concentration=3"), [1, 3])]
)
def test_the_papers_search_chooses_only_the_concentrations_that_are_left_open(words, expected, fit):
    model = fit("inference=paper", "inference.batch_size=400", *words).problem.model
    assert [model.concentration_at(depth) for depth in (0, 1)] == expected
