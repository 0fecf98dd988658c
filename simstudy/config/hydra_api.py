"""Hydra's compose API, over conf/ and users' files, with errors of one line."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.yaml_files import is_path, read_yaml
from simstudy.errors import SimstudyError, unknown

_CONF = Path(str(files("simstudy.conf")))
_USERS_FILE = "users_file"


@contextmanager
def hydra_on_conf() -> Iterator[None]:
    """Point Hydra at conf/. A caller's own Hydra plays no part, and is as it was afterwards."""
    Plugins.instance()  # the first call puts Hydra's own configs in the store
    singletons, resolvers = Singleton._instances, BaseContainer._resolvers
    callers, callers_resolvers = dict(singletons), dict(resolvers)
    stored = ConfigStore.instance().repo
    for kind in (ConfigStore, GlobalHydra, JobRuntime, VersionBase):
        singletons.pop(kind, None)
    ConfigStore.instance().repo = {k: v for k, v in stored.items() if k.startswith(("hydra", "_"))}
    try:
        with initialize_config_dir(str(_CONF), version_base="1.3"):
            yield
    finally:
        for table, before in ((singletons, callers), (resolvers, callers_resolvers)):
            table.clear()
            table.update(before)  # type: ignore[arg-type]


def plain(value: Any) -> Any:
    """Python's own values in place of OmegaConf's and numpy's, at any depth."""
    if OmegaConf.is_config(value):
        with _explained():
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def compose_config(name: str, overrides: list[str]) -> Any:
    """With its ${...} still in place."""
    with _explained():
        return OmegaConf.to_container(compose(name, overrides))


def resolve(values: Any, replacements: Iterable[tuple[str, Any]] = ()) -> Any:
    """Set each dotted key to its value, whole, and then fill in every ${...}."""
    with _explained():
        config = OmegaConf.create(values)
        for key, value in replacements:
            OmegaConf.update(config, key, value, merge=False)
        return OmegaConf.to_container(config, resolve=True)


def read_override(text: str) -> tuple[str, Any]:
    with _explained():
        [override] = OverridesParser.create().parse_overrides([text])
        if override.is_sweep_override():
            raise HydraException(f"Ambiguous value for argument {text!r}")
        return override.key_or_group, override.value()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).split("\n")[0].replace("++", "")
        if override := getattr(error, "override", None):
            cause = (
                f"{override.lstrip('+')}: {cause}. Put quotes around text, as in key=\"'a (b)'\""
            )
        elif cause.startswith("Ambiguous value"):
            cause += ": write a list as 'key=[a,b]'"
        raise SimstudyError(f"cannot read the config: {cause}") from None


def option_name(group: str, choice: str, content: Any = None) -> str:
    """Hydra's name for a bundled config, or for a user's file."""
    if is_path(choice) or content is not None:
        content = read_yaml(Path(choice)) if content is None else content
        package = "_global_" if group == "study" else group
        ConfigStore.instance().store(_USERS_FILE, content, group, package)
        return _USERS_FILE
    if Path(f"{choice}.yaml").is_file():
        raise SimstudyError(
            f"{group}={choice} names a bundled config, never your file {choice}.yaml: "
            f"write {group}={choice}.yaml to use the file, or rename it"
        )
    if choice not in _bundled(group):
        raise unknown(group, choice, [*_bundled(group), "a path that ends in .yaml"])
    return choice


def _bundled(group: str) -> list[str]:
    return sorted(path.stem for path in (_CONF / group).glob("*.yaml"))
