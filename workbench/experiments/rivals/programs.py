"""A command line: its words, the files that it names, and one run of it. No shell is involved."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...core.errors import InputError, RunError
from ...core.workers import ONE_THREAD
from . import warden

SHOWN_CHARACTERS = 600  # of the end of a program's output


def words_of(command: str | Sequence[str]) -> tuple[str, ...]:
    """A text is split as a POSIX shell splits it, except that on Windows a backslash is a part of a path."""
    words = command
    if isinstance(command, str):
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise InputError(f"the command {command!r} cannot be split into words: {str(error).lower()}") from None
    if not words:
        raise InputError("a command is empty")
    return tuple(words)


def find_executable(word: str, folder: Path) -> Path | None:
    """A path counts from the folder, and a bare name is looked for on the PATH. A link keeps its own name."""
    is_path = Path(word).name != word
    found = shutil.which(folder / os.path.expanduser(word) if is_path else word)  # noqa: PTH111 (it never raises)
    return None if found is None else Path(found).absolute()


def files_among(arguments: Sequence[str], folder: Path) -> list[Path]:
    """The files that a program's arguments name, also as `--option=FILE`.

    MATLAB is given code and no file. So any name in an argument stands for its `.m` file, in any folder that is named.
    """
    values = [value for argument in arguments for value in (argument, argument.partition("=")[2])]
    names = [name for argument in arguments for name in re.findall(r"[\w./-]+", argument)]
    # Unlike pathlib's, these tests take a word that is too long for a name, such as a whole script.
    folders = filter(os.path.isdir, (folder / name for name in ("", *values, *names)))
    paths = [folder / value for value in values]
    paths += [place / f"{name.removesuffix('.m')}.m" for place in folders for name in names]
    return list(filter(os.path.isfile, dict.fromkeys(paths)))


def filled_in(words: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """The words with each `{key}` of the values replaced. Other braces stay."""
    return [re.sub(r"\{(\w+)\}", lambda match: str(values.get(match[1], match[0])), word) for word in words]


def run_program(words: Sequence[str], folder: Path, scratch: Path) -> tuple[float, str]:
    """Run a program in a folder, and return its CPU seconds and its last words. A failure is a `RunError`.

    If this process ends before the program does, the program is killed and the folder `scratch` is deleted.
    """
    program = Path(words[0]).name
    command = [sys.executable, "-I", "-S", warden.__file__, str(scratch), *words]
    pipe = subprocess.PIPE
    try:
        # In a session of its own, since Ctrl-C must not end it before it has ended the program.
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, cwd=folder, env=os.environ | ONE_THREAD, start_new_session=True
        )
    except OSError as error:
        raise RunError(f"{program} cannot be started in {folder}: {error.strerror}") from None
    with process:
        assert process.stdout is not None
        text = process.stdout.read()
    if not text:
        raise RunError(f"the process that watched {program} ended with status {process.returncode}")

    report = json.loads(text)
    if "refusal" in report:
        raise RunError(f"{words[0]} cannot be started: {report['refusal']}")
    last_words = _end_of(report["stderr"]) or _end_of(report["stdout"])
    status = report["status"]
    if status == 0:
        return report["seconds"], last_words
    cause = f"ended with status {status}"
    if status < 0:
        cause = f"was killed by signal {-status} ({signal.strsignal(-status)})"
    raise RunError(f"{program} {cause}: {last_words}" if last_words else f"{program} {cause}")


def _end_of(output: str) -> str:
    """On one line."""
    text = " ".join(output.replace("\0", " ").split())
    return text if len(text) <= SHOWN_CHARACTERS else f"...{text[-SHOWN_CHARACTERS:]}"
