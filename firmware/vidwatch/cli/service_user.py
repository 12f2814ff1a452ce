"""Lets a command that root has started run as the installed service does."""

import os
import pwd
import sys

from vidwatch.daemon.kernels import choose_cache_folder

PREFIX, USER, CACHE = "/opt/vidwatch", "vidwatch", "/var/cache/vidwatch"


def become_service_user() -> None:
    """It then has the service's permissions and its compiled kernels, which root must not load.

    Call it before numba is imported, and after opening any file that needs root.
    """
    if sys.prefix != PREFIX or os.geteuid() != 0:
        return
    try:
        user = pwd.getpwnam(USER)
    except KeyError:  # the package is only unpacked
        return
    os.initgroups(USER, user.pw_gid)
    os.setgid(user.pw_gid)
    os.setuid(user.pw_uid)
    os.environ["HOME"] = user.pw_dir
    if os.access(CACHE, os.W_OK):
        os.environ["CACHE_DIRECTORY"] = CACHE
        choose_cache_folder()
