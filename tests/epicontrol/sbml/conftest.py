import pytest
from support import need


@pytest.fixture(autouse=True)
def _with_libsbml_in_an_empty_folder(tmp_path, monkeypatch):
    need("libsbml")
    monkeypatch.chdir(tmp_path)
