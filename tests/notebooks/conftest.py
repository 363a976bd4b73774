import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from mismeasure.notebooks._parameters import _catalogue
from mismeasure.notebooks._parameters._rules import Choice, Number

RESULTS = """
import os, warnings
class results:
    def to_dict(orient):
        row = dict(fit="a", term="x", estimate=seed, se=1, lower=0, upper=9)
        return {name: [value] for name, value in row.items()}
warnings.warn("Take care.")
if ending == "error":
    1 / 0
if ending == "death":
    os._exit(1)
"""
OWN_DATA = "import pandas as pd\nmy_table = pd.DataFrame({'seed': [seed]})"
QUESTION = """:::{admonition} Question 1. Halving
:class: question

What is half of eight?
:::

:::{admonition} Answer
:class: dropdown answer

Divide by two.

That gives {eval}`8 // 2`.
:::"""
EXERCISE = """```{exercise} Trebling
:label: ex-treble

Put three times the seed, plus the offset, in `answer_1`.
```

````{admonition} Hint and starter code
:class: dropdown starter

Multiply.

```python
answer_1 = None
```
````

```{solution-start} ex-treble
```
The hidden reasoning."""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def off_screen(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    with mpl.rc_context():
        yield
    plt.close("all")


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Adds a chapter, "tiny", that imports nothing heavy."""
    cells = [
        new_code_cell('seed = 1\nending = "good"', metadata={"tags": ["parameters"]}),
        new_code_cell(RESULTS + "offset = 100"),
        new_markdown_cell("Twice the seed is {eval}`2 * seed`, for {eval}`'<b>*$x$*'`."),
        new_markdown_cell(f"{QUESTION}\n\n## Exercises\n\nYour data."),
        new_code_cell(OWN_DATA, metadata={"tags": ["own-data"]}),
        new_markdown_cell(EXERCISE),
        new_code_cell("answer_1 = 3 * seed + offset\noffset = 0"),
        new_markdown_cell("```{solution-end}\n```\n\n## Further reading\n\n- A book."),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "t.ipynb")
    rules = {"seed": Number(0, whole=True), "ending": Choice("good", "error", "death")}
    monkeypatch.setitem(_catalogue.RULES, "tiny", rules)
    monkeypatch.setattr(_catalogue, "path_of", lambda name: tmp_path / "t.ipynb")
