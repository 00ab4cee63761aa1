import pytest

import physlearn as phys
from physlearn.experiments.reproduction import reproduce


@pytest.mark.parametrize("name", ["appendix.png", "appendix.csv", "report.md", "report.json"])
def test_overwrite_spares_a_file_of_the_user(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(phys.InputError, match=f"Move {name} away"):
        reproduce("appendix", tmp_path, quick=True, overwrite=True)
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [(name, "{}")]
