"""Two changes to asyncua as a whole, without which it is not safe inside a daemon."""

import logging
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary


@cache
def tame_asyncua() -> None:
    # It logs a traceback for each lost link, and at debug level whole requests, passwords included.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

    unpack_array = ua_binary.unpack_uatype_array

    def unpack_bounded_array(kind: ua.VariantType, data: Buffer) -> Any:
        """A null takes no bytes, so five bytes could ask for two billion of them and hold the loop for minutes."""
        if kind == ua.VariantType.Null and ua_binary.Primitives.Int32.unpack(data.copy()) > len(data):
            raise ua.UaError("an array is longer than its message")
        return unpack_array(kind, data)

    ua_binary.unpack_uatype_array = unpack_bounded_array
