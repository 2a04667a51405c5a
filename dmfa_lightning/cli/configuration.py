"""From the words of a command line to composed Hydra configurations, with short errors."""

import difflib
import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import MISSING, dataclass, field, fields
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from hydra.utils import get_class
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from dmfa_lightning.datamodules.records import Source
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.keys import KEYS

CONFIG_MODULE = "dmfa_lightning.conf"
GROUPS = ("data", "model", "inference", "logger")
LITERAL_KEYS = ("data.path", "data.url", "out")  # their commas and brackets are never Hydra's

Config = dict[str, Any]


def _declared_defaults() -> Config:
    defaults: Config = {}
    for key in KEYS:
        (defaults.setdefault(key.group, {}) if key.group else defaults)[key.field] = key.default
    defaults["model"] = {"name": "gaussian"} | defaults["model"]  # a label, which `Model` works out for itself
    return defaults


ConfigStore.instance().store("declared_keys", _declared_defaults())  # the first entry of conf/config.yaml


@dataclass(frozen=True)
class Command:
    fixed: list[str]  # overrides that every job shares
    swept: list[list[str]]  # for each job, the overrides that vary
    _composed: dict[tuple[str, ...], tuple[Config, Config]] = field(default_factory=dict, compare=False)

    @classmethod
    def parse(cls, words: list[str], config_dir: Path | None = None) -> "Command":
        fixed, axes = [], []
        if config_dir:
            if not config_dir.is_dir():
                raise DMFAError(f"--config-dir {config_dir} is not a folder.")
            fixed.append(f"hydra.searchpath=[{quoted(f'file://{config_dir.resolve()}')}]")
        with _short_errors([]), initialize_config_module(CONFIG_MODULE, version_base="1.3"):
            parser = OverridesParser.create(GlobalHydra.instance().config_loader())
            for override in (parse_override(parser, _own_experiment(word)) for word in words):
                if override.is_sweep_override():
                    key = override.get_key_element()
                    axes.append([f"{key}={value}" for value in override.sweep_string_iterator()])
                else:
                    fixed.append(str(override.input_line))
        return cls(fixed, [list(point) for point in itertools.product(*axes)])

    def compose(self, varying: list[str]) -> tuple[Config, Config]:
        """A job's configuration, and Hydra's own, unresolved."""
        # Composing takes a tenth of a second, so jobs that differ only in `arch` share it.
        others = tuple(word for word in varying if not word.startswith("arch="))
        with _short_errors(self.fixed):
            if others not in self._composed:
                with initialize_config_module(CONFIG_MODULE, version_base="1.3"):
                    composed = compose("config", [*self.fixed, *others], return_hydra_config=True)
                plain: Any = OmegaConf.to_container(composed)
                self._composed[others] = plain, plain.pop("hydra")
            shared, hydra = self._composed[others]
            job = OmegaConf.create(shared)
            for override in OverridesParser.create().parse_overrides([word for word in varying if word not in others]):
                job.arch = override.value()
            config = OmegaConf.to_container(job, resolve=True, throw_on_missing=True)
            return config, hydra  # type: ignore[return-value]


def parse_override(parser: OverridesParser, word: str) -> Override:
    """A value that is no valid Hydra expression, such as `Bean (g)`, is taken as plain text."""
    key, equals, value = word.partition("=")
    if not key or not (equals or word.startswith("~")):
        raise DMFAError(f"'{word}' is not of the form KEY=VALUE. See --help.")
    if key == "model.name":  # it only labels the other keys of the group
        raise DMFAError(f"Write model={value} in place of {word}.")
    if key not in LITERAL_KEYS or value == "null" or value.startswith(("'", '"')):
        with suppress(HydraException):
            override = parser.parse_overrides([word])[0]
            if key not in GROUPS or override.is_sweep_override() or isinstance(override.value(), str):
                return override
    try:
        return parser.parse_overrides([f"{key}={quoted(value)}"])[0]
    except HydraException:
        raise DMFAError(f"'{key}' in {word} is not a key. See --help.") from None


def known_only(values: Config, known: Collection[str], group: str) -> Config:
    """A key that is not known is the user's mistake."""
    prefix = f"{group}." if group else ""
    for key in values.keys() - set(known):
        raise DMFAError(_unknown(prefix + key, [prefix + name for name in known]))
    return values


def source_of(config: Config) -> Source:
    data = group_of(config, "data")
    if "_target_" not in data:
        raise DMFAError("data has no kind. In a YAML file of your own, put table or trips under defaults.")
    kind: Any = get_class(data.pop("_target_"))
    for each in fields(kind):
        if each.name not in data and each.default is each.default_factory is MISSING:
            raise DMFAError(f"data.{each.name} is required here: add +data.{each.name}=...")
    return kind(**known_only(data, [each.name for each in fields(kind)], "data"))


def about_data(name: str) -> str:
    """The opening comment of a data config, which says where to find the data."""
    config = files(CONFIG_MODULE) / "data" / f"{name}.yaml"
    lines = config.read_text(encoding="utf-8").splitlines() if config.is_file() else []
    return "\n".join(line.removeprefix("# ") for line in itertools.takewhile(lambda line: line.startswith("#"), lines))


def group_of(config: Config, name: str) -> Config:
    if not isinstance(config.get(name), dict):
        raise DMFAError(
            f"{name} holds several keys, so it cannot be {config.get(name)}. Set one as {name}.KEY=VALUE; "
            f"a YAML file chooses a group under defaults, as in '- override /{name}: NAME'."
        )
    return dict(config[name])


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _own_experiment(word: str) -> str:
    """Make `experiment=some/file.yaml` one more member of the group."""
    key, _, value = word.partition("=")
    if key != "experiment" or not value.endswith((".yaml", ".yml")):
        return word
    try:
        content = OmegaConf.load(value)
    except (OSError, UnicodeError, yaml.YAMLError) as error:
        raise DMFAError(f"Cannot read experiment={value}: {error}") from None
    if not OmegaConf.is_dict(content):
        raise DMFAError(f"experiment={value} must hold keys and values, such as 'arch: 3x2'.")
    ConfigStore.instance().store("own", content, group="experiment", package="_global_")
    return "experiment=own"


@contextmanager
def _short_errors(fixed: list[str]) -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        about = [about_data(word.removeprefix("data=")) for word in fixed if word.startswith("data=")]
        message = f"{error.full_key} is required here: add {error.full_key}=..."
        raise DMFAError("\n".join([message, *about]).strip()) from None
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        raise DMFAError(f"{group}={name} is unknown. Choose from: {', '.join(error.options or [])}.") from None
    except DMFAError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        if refused := re.match(r"Could not override '([^']+)'", str(error)):
            raise DMFAError(_unknown(refused[1], _known_keys(fixed))) from None
        raise DMFAError("\n".join(str(error).splitlines()[:3])) from None


def _known_keys(fixed: list[str]) -> list[str]:
    groups = [word for word in fixed if word.partition("=")[0] in GROUPS]
    with initialize_config_module(CONFIG_MODULE, version_base="1.3"):
        config = compose("config", groups)
    nested = [f"{group!s}.{key}" for group, value in config.items() if OmegaConf.is_dict(value) for key in value]
    return [key for key in (*map(str, config), *nested) if not key.endswith("_target_")]


def _unknown(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key, known, 1, cutoff=0.8)
    hint = f" Did you mean {close[0]}?" if close else ""
    if key.startswith("data.") and not close:
        hint = " The keys under data depend on its kind: choose that too, as in data=table."
    return f"There is no key {key}.{hint} Add --cfg job to the other keys to list them all."
