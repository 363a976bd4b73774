"""Runs an analysis page's cells in this process."""

import json

from mismeasure.notebooks._parameters import _catalogue
from mismeasure.notebooks._parameters._checking import checked_values, complete_values


def code_cells(name):
    cells = json.loads(_catalogue.path_of(name).read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def analyse(subject, **given):
    name = f"analyse-{subject}"
    variables = complete_values(name, checked_values(name, given))
    for cell in code_cells(name)[1:]:
        exec("".join(cell["source"]), variables)
    return variables | {
        "headline": variables["report"].headline,
        "finding": variables["report"].finding(),
    }
