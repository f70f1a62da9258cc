"""Outlasting a brief refusal by a file system.

NFS answers ESTALE for a file that was just replaced, and Windows refuses to replace, rename or
delete what a reader or a virus scanner has open.
"""

import errno
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 1.0)
_LASTING = {
    errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOENT, errno.EEXIST, errno.ENOTDIR,
    errno.ENOTEMPTY, errno.EXDEV,
}  # fmt: skip


def patiently(action: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Call an action that does no harm if it is repeated, again and again for a few seconds."""
    for pause in PAUSES:
        try:
            return action(*args, **kwargs)
        except OSError as error:
            if error.errno in _LASTING:
                raise
        time.sleep(pause)
    return action(*args, **kwargs)
