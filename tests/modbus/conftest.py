import json

import pytest


@pytest.fixture
def image(tmp_path):
    """Writes a register image, given as {start: words}, and returns its path."""

    def write(holding):
        path = tmp_path / f"image-{len(list(tmp_path.iterdir()))}.json"
        path.write_text(json.dumps({"holding": holding}))
        return path

    return write
