import pytest


@pytest.fixture
def read(tmp_path, cli):
    def run(content, *options, column="load"):
        path = tmp_path / "export.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("series", path, "--column", column, "--json", *options)

    return run
