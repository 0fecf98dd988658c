"""Users' YAML files."""

import io
import re
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import SimstudyError


def is_path(choice: str) -> bool:
    """Whether a choice names a user's file rather than a bundled config."""
    return choice.endswith((".yaml", ".yml"))


def read_yaml(path: Path) -> Any:
    try:
        text = path.expanduser().read_bytes()  # as bytes, so that YAML detects the encoding
        content = OmegaConf.to_container(OmegaConf.load(io.BytesIO(text)))
    except OSError as error:
        raise SimstudyError(f"cannot read {path}: {error.strerror or error}") from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise SimstudyError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise SimstudyError(f"{path} must hold keys and their values, not a list")
    for token in yaml.scan(text):
        if getattr(token, "plain", False) and re.fullmatch(r"[1-9]\d*(:\d\d?)+", token.value):
            raise SimstudyError(
                f"{path}: YAML reads {token.value} as a number in base 60: put it in quotes"
            )
    return content
