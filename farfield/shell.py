"""Writes commands for the user to paste into this system's shell."""

import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")


def command_line(*words: object) -> str:
    """The words, quoted for a POSIX shell, or on Windows for both cmd.exe and PowerShell."""
    return " ".join(map(_for_windows if sys.platform == "win32" else shlex.quote, map(str, words)))


def _for_windows(word: str) -> str:
    # `subprocess.list2cmdline` quotes for no shell: it leaves & | < > ^ ( ) , ; bare.
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # Backslashes are literal, except before a quote. A doubled quote keeps cmd.exe inside the text.
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{doubled}"'
