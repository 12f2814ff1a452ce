"""The box's CURVE key pair, kept in its state_dir."""

import contextlib
import json
import os
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from vidwatch.daemon.state_dir import make_state_dir
from vidwatch.errors import VidwatchError
from vidwatch.files import whole_file

FILE_NAME = "box.key"
VERSION = 1
_OWNER_ONLY = 0o600
# About one public key in a hundred survives YAML without quotes and a shell within double ones.
_EASY_TO_PASTE = re.compile(rb"[A-Za-z][^\[\]{}#:$!?]*")


@dataclass(frozen=True, slots=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)


def own_keys(state_dir: Path) -> KeyPair:
    """Made at first use, and never replaced: every peer lists the public half."""
    file = state_dir / FILE_NAME
    make_state_dir(state_dir)
    try:
        if not file.exists():
            _create(file)
        if stat.S_IMODE(file.stat().st_mode) & ~_OWNER_ONLY:
            with contextlib.suppress(OSError):
                file.chmod(_OWNER_ONLY)
        stored = json.loads(file.read_bytes())
        if stored["version"] != VERSION:
            raise VidwatchError(f"{file} was written by a later release of vidwatch")
        if zmq.curve_public(stored["secret"].encode()).decode() != stored["public"]:
            raise ValueError("the halves do not match")
        return KeyPair(stored["public"], stored["secret"])
    except OSError as error:
        raise VidwatchError(f"cannot use the key file {file}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        raise VidwatchError(
            f"{file} is damaged; restore it, or delete it and give the peers a new key"
        ) from None


def public_key_if_any(state_dir: Path) -> str | None:
    """Makes no key, and gives None for one that this user cannot read."""
    with contextlib.suppress(OSError, VidwatchError):
        if (state_dir / FILE_NAME).exists():
            return own_keys(state_dir).public
    return None


def _create(file: Path) -> None:
    public, secret = zmq.curve_keypair()
    while not _EASY_TO_PASTE.fullmatch(public):
        public, secret = zmq.curve_keypair()
    stored = {"version": VERSION, "public": public.decode(), "secret": secret.decode()}
    with (
        contextlib.suppress(FileExistsError),  # a rival was first
        whole_file(file, _OWNER_ONLY, replace=False) as draft,
    ):
        draft.write(json.dumps(stored).encode() + b"\n")
        if os.geteuid() == 0:  # `sudo vidwatch keygen` makes the key for the service's user
            folder = file.parent.stat()
            os.fchown(draft.fileno(), folder.st_uid, folder.st_gid)
