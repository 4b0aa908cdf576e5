import os

import pytest


def require_peer(name, present):
    """Skips a test whose independent peer is missing. CI installs them all, and so allows no such skip."""
    if present:
        return
    if os.environ.get("MGCC_REQUIRE_PEERS") == "1":
        pytest.fail(f"{name} is not installed, and MGCC_REQUIRE_PEERS=1 allows no skip")
    pytest.skip(f"{name} is not installed; .ci/run installs it")
