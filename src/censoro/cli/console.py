"""Text to and from a console that may not speak UTF-8, or may have been closed."""

import ast
import errno
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import TextIO

from censoro.io.reading.options import Options

_KEYWORDS = "|".join([*(field.name for field in fields(Options)), "sweeps", "given", "before"])
_NUMBER = r"\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_SETTING = re.compile(
    rf"""(?<![\w'"-])({_KEYWORDS})=({_TEXT}|\{{{_TEXT}: {_TEXT}\}}|True|False|{_NUMBER}|)"""
)
_PRIOR = re.compile(rf"(?:prior=)?cs\.DirichletPrior\(((?:(?:mass|grid)={_NUMBER}(?:, )?)+)\)")
_PHRASES = {
    "day_first=True": "--day-first",
    "day_first=False": "--month-first",
    "num_samples": "--num-samples",
    "num_chains": "--num-chains",
    "num_warmup": "--num-warmup",
}


def say(text: str, stream: TextIO | None, end: str = "\n") -> None:
    """Print, escaping what the stream cannot encode. If nobody reads it any more, carry on."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError as error:
        # Otherwise Python reports the same error when it flushes at exit.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is a pipe on Windows
            raise


def complain(kind: str, message: str) -> None:
    """Print an error or a warning."""
    say(f"censoro: {kind}: {message}", sys.stderr)


def with_flags(message: str) -> str:
    """The library's message, with its keywords spelled as the command's options."""
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    message = _PRIOR.sub(lambda m: re.sub(r",?( ?)(\w+)=", r"\1--\2 ", m[1]), message)
    return _SETTING.sub(_as_flag, message)


def _as_flag(setting: re.Match[str]) -> str:
    name, value = setting[1].replace("_", "-").replace("covariates", "by"), setting[2]
    if value == "False":
        return f"--no-{name}"
    if not value.startswith(("'", '"', "{")):
        return f"--{name} {value}".strip()
    try:
        word = ast.literal_eval(value)
    except (SyntaxError, ValueError):  # not a setting, but the file's own text
        return setting[0]
    word = word if isinstance(word, str) else "=".join(*word.items())
    # After a space, a word with a leading hyphen would be taken for an option.
    return f"--{name}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}"


def typed(argument: str) -> str:
    """An argument as it was typed. Under an ASCII locale Python leaves UTF-8 undecoded."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


@contextmanager
def collecting(messages: list[str], prefix: str = "") -> Iterator[None]:
    """Add the text of each new warning to `messages`, in place of showing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in (DeprecationWarning, FutureWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # these are for programmers
        try:
            yield
        finally:
            for warning in caught:
                message = prefix + with_flags(str(warning.message))
                if message not in messages:
                    messages.append(message)
