import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than these small runs do."""
    for module, name in (("stages", "training_figure"), ("members", "members_figure")):
        monkeypatch.setattr(f"physlearn.runs.{module}.{name}", lambda *_: None)
        monkeypatch.setattr(f"physlearn.runs.{module}.save_figure", lambda *_: None)
