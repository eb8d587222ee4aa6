"""A solution can carry what its method compiled, so that a solve which starts from it need not compile that again."""

import weakref
from collections import deque
from typing import ClassVar

# A compiled model takes megabytes, and a user may keep thousands of solutions. So only the newest few carry one.
_MOST_CARRIED = 4


class Carried:
    """What is carried is freed with its solution. It is neither copied nor pickled."""

    _newest: ClassVar[deque["weakref.ref[Carried]"]] = deque()

    def __init__(self, compiled: object = None) -> None:
        self._compiled = compiled
        if compiled is None:
            return
        self._newest.append(weakref.ref(self))
        if len(self._newest) > _MOST_CARRIED:
            oldest = self._newest.popleft()()
            if oldest:
                oldest.take()

    def take(self) -> object:
        """Hand it over, or None if it is gone. Its next user changes it, so there can be only one."""
        compiled, self._compiled = self._compiled, None
        return compiled

    def __reduce__(self) -> tuple[type["Carried"], tuple[()]]:
        return Carried, ()
