"""Find and run the examples of a Markdown page. docs/reference/manual.md gives the rules."""

import io
import os
import re
import shlex
import subprocess
import sys
import textwrap
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import yaml
from r import require_r

from simstudy.cli import main

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(
    r"^(?: *<!-- *(?P<mark>file|output|ci|not run):? *(?P<value>[^\n]*?) *-->\n+)?"
    r"(?P<fence> *```+)(?P<language>[^\n]*)\n(?P<text>.*?)^(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)
_SETS_UP = re.compile(
    r"(\w+=\S+ +)*((\S+/)?pip |source |\. |git clone |cd simstudy|\.ci/run|scripts/)"
)
_SIMSTUDY = re.compile(r"(scripts/local-slurm +)?(scripts/(?=run)|(\.venv/bin/)?simstudy +)")


class Block(NamedTuple):
    line: int
    language: str
    text: str
    mark: str | None
    value: str | None


def blocks_of(page):
    return [
        Block(
            page.count("\n", 0, found.start("fence")) + 1,
            found["language"].strip(),
            textwrap.dedent(found["text"]),
            found["mark"],
            found["value"],
        )
        for found in _BLOCK.finditer(page)
    ]


class Reader:
    """Follows one page from top to bottom, in the current folder."""

    def __init__(self):
        self.names = {"__name__": "__main__"}
        self.printed = ""
        self.lacked_slurm = False

    def follow(self, block):
        if block.mark == "file":
            if block.language == "r":
                require_r("lme4")
            Path(block.value).parent.mkdir(parents=True, exist_ok=True)
            Path(block.value).write_text(block.text, "utf-8")
        elif block.mark == "output":
            self._check_output(block.text)
        elif block.mark == "not run":
            assert block.value, "say why it is not run"
        elif block.language == "yaml":
            yaml.safe_load(block.text)
        elif block.language in ("python", "sh"):
            self._run(block)
        else:
            assert block.language in ("", "text", "math", "r", "latex", "{eval-rst}")

    def _check_output(self, text):
        printed = "".join(self.printed.split())
        for line in text.splitlines():
            assert "".join(line.split()).strip(".…") in printed, f"{line!r} not in:\n{self.printed}"

    def _run(self, block):
        try:
            with redirect_stdout(output := io.StringIO()), redirect_stderr(output):
                if block.language == "python":
                    exec(compile("\n" * block.line + block.text, "the page", "exec"), self.names)
                else:
                    for command in _commands(block.text):
                        self._run_command(command, shlex.split(block.value or ""))
        finally:
            self.printed = output.getvalue()
            print(self.printed)  # pytest shows it if the page fails

    def _run_command(self, command, shrinking_words):
        on_slurm = re.search(r"executor=slurm|^(sbatch|squeue|scancel)", command)
        if on_slurm and "SIMSTUDY_LOCAL_SLURM" not in os.environ:
            self.lacked_slurm = True
        elif start := _SIMSTUDY.match(command):
            _run_simstudy(command[start.end() :], shrinking_words)
        elif _SETS_UP.match(command):
            for script in re.findall(r"scripts/[\w.-]+", command):
                assert (ROOT / script).exists(), script
        else:
            print(_in_a_shell(command))


def _commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def _run_simstudy(arguments, shrinking_words):
    """In this process, which saves seconds. A shell still reads the words, as it would a user's."""
    arguments, _, file = re.sub(r" +# .*", "", arguments).partition(" > ")
    words = _in_a_shell(f"printf '%s\\0' {arguments}").split("\0")[:-1]
    with redirect_stdout(output := io.StringIO()):
        try:
            code = main(words + shrinking_words if words[0] in ("run", "solve") else words)
        except SystemExit as exit:  # as after --help
            code = exit.code
    assert code == 0, arguments
    if file:
        Path(file.strip()).write_text(output.getvalue(), "utf-8")
    else:
        print(output.getvalue())


def _in_a_shell(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "SGE_TASK_ID": "1"}
    done = subprocess.run(["bash", "-ec", command], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout
