"""Secrets, from a file or the environment. Read one when it is needed, so that no repr can show it."""

import os
from pathlib import Path

from mg1_agent.errors import InputError


def read_secret(path: Path | None, setting: str, variable: str) -> str | None:
    """The file that `setting` names, less its final newline; without a file, the environment's `variable`.

    No message gives the path: people put the secret itself there by mistake.
    """
    try:
        if path is None:
            return os.environ.get(variable, "").encode().decode() or None
        secret = path.read_bytes().decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the file that {setting} names: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"the secret in {setting if path else variable} is not UTF-8 text") from None
    if not secret:
        raise InputError(f"the file that {setting} names is empty")
    return secret
