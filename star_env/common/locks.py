"""Whether files in a folder can be locked. On some network drives they cannot."""

import sys
import tempfile
import warnings
from pathlib import Path


def has_locks(folder: Path) -> bool:
    """Try both kinds of lock on a file that nobody else has. If one fails, warn of what that means."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    except OSError:  # Whoever writes there will say why that fails.
        return True
    with file:
        try:
            for lock in (fcntl.flock, fcntl.lockf):
                lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock(file, fcntl.LOCK_UN)
        except OSError as error:
            warnings.warn(
                f"The file system of {folder} has no locks ({error.strerror}), so nothing keeps a second "
                "process out. Run one at a time there.",
                stacklevel=2,
            )
            return False
    return True
