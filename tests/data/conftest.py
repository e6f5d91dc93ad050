import pytest


@pytest.fixture
def file(tmp_path):
    """Write rows, given as text or as sequences of cells, and return the path."""

    def write(*rows, name="table.csv", encoding="utf-8"):
        lines = [row if isinstance(row, str) else ",".join(map(str, row)) for row in rows]
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return path

    return write
