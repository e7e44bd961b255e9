from pathlib import Path

import pytest

STUDIES = sorted(
    path
    for path in (Path(__file__).parents[1] / "experiments").glob("*.py")
    if "__main__" in path.read_text()
)


@pytest.mark.parametrize("script", STUDIES, ids=lambda path: path.stem)
def test_quick_setting_runs_and_saves_a_table(python, script, tmp_path):
    python(script, "--quick", "--out", tmp_path, JAX_DISABLE_MOST_OPTIMIZATIONS="1")
    assert any(len(table.read_text().splitlines()) > 1 for table in tmp_path.glob("*.csv"))
