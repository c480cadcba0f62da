"""Makes `copy.copy` safe for what holds the state of compiled code."""

from copy import deepcopy
from typing import Self


class CopiedWhole:
    """Even a shallow copy gets state of its own, or stepping it would also step the original."""

    def __copy__(self) -> Self:
        return deepcopy(self)
