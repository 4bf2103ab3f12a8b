import re

import pytest

from tests.needs import ROOT


@pytest.mark.parametrize("page", ["guides/what-if.md", "guides/collecting-data.md"])
def test_the_python_on_a_page_runs(page):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert "assert" in code
    exec(code, {})
