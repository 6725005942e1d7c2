"""The particles' ids, as a range with a tight end, so that equal ids are described alike."""

from typing import Any

from redxr.core.arguments import shown, whole
from redxr.core.errors import LimitError

_ID_LIMIT = 2**63 - 1


def first_ids(ids: range, count: int) -> range:
    """`count` ids that start and go on as `ids` do."""
    if (last := ids.start + (count - 1) * ids.step) >= _ID_LIMIT:
        raise LimitError(
            f"particles reach the id {shown(last)}; the limit is {_ID_LIMIT - 1:,}, so give fewer"
        )
    return range(ids.start, last + 1, ids.step if count > 1 else 1)


def checked_ids(particles: Any) -> range:
    """The ids that a user's count or range names."""
    if not isinstance(particles, range):
        return range(whole("particles", particles, 1, _ID_LIMIT))
    if not particles or particles.step < 0 or particles.start < 0:
        raise ValueError(f"particles={particles} will not do; give a rising range of ids from 0 on")
    return first_ids(particles, particles.index(particles[-1]) + 1)  # `len` may overflow
