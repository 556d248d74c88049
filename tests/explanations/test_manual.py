import re
from pathlib import Path

import matplotlib.pyplot as plt

PAGE = Path(__file__).parents[2] / "docs" / "siting.md"


def test_the_examples_run():
    namespace = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.M | re.S)), namespace)
    plt.close("all")
    assert namespace["explanation"].picks["serves"].sum() == namespace["towns"]["population"].sum()
