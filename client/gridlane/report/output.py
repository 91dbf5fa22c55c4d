"""Write a file whole or not at all, and over nothing but an earlier one of its kind."""

import os
from pathlib import Path

from gridlane.folder import check_folder
from gridlane_shared.errors import InputError, Problem

HEAD_BYTES = 400  # each kind of file has its signature within this many


def check_target(path: Path, signature: str) -> None:
    check_folder(path.parent)
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except FileNotFoundError:
        return
    except OSError as error:
        raise _refusal(path, "bad_output", f"it cannot be written ({error.strerror})") from None
    if head and signature.encode() not in head:
        raise _refusal(path, "would_overwrite", "it exists and gridlane did not write it for this purpose")


def write(path: Path, content: bytes, signature: str) -> Path:
    check_target(path, signature)
    draft = path.with_name(f".gridlane-{os.getpid()}-{id(content)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise _refusal(path, "bad_output", f"it cannot be written ({error.strerror})") from None
    return path


def _refusal(path: Path, code: str, cause: str) -> InputError:
    return InputError([Problem(code, "", cause, "Move it away, or choose another file name", str(path))])
