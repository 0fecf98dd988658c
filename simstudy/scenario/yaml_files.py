"""Users' YAML files."""

import io
import re
import sys
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.data.text import LEGACY_ENCODING, decode
from simstudy.errors import SimstudyError


def is_path(choice: str) -> bool:
    """Whether a choice names a user's file rather than a bundled config."""
    return choice.lower().endswith((".yaml", ".yml"))


def read_yaml(path: Path) -> Any:
    try:
        text, encoding = decode(path.expanduser().read_bytes(), None, "save it as UTF-8")
        content = OmegaConf.to_container(OmegaConf.load(io.StringIO(text)))
    except SimstudyError as error:
        raise SimstudyError(f"{path}: {error}") from None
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
    if encoding == LEGACY_ENCODING:
        print(f"{path} is not UTF-8: read as Windows-1252.", file=sys.stderr)
    return content
