import pytest
from batch_helpers import Service


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Service(tmp_path) as service:
        yield service
