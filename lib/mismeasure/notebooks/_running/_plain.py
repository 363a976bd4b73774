"""The book's MyST markup as the plain Markdown that Jupyter shows."""

import json
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from ..._resources import bundled
from ...prose import say
from ._execute import EVAL_ROLE

_DIRECTIVE = re.compile(
    r"^(`{3,}|:{3,})\{([\w-]+)\} *(.*)\n((?::[\w-]+:.*\n)*)((?:.*\n)*?)\1$", re.MULTILINE
)
_EQUATION = re.compile(r"^\$\$\n((?:(?!\$\$).*\n)+)\$\$ \(([\w-]+)\)$", re.MULTILINE)
_LABELLED_HEADING = re.compile(r"^\(([\w-]+)\)=\n+#+ (.*)", re.MULTILINE)
_ROLE = re.compile(r"\{(cite:t|cite:p|eq|numref|ref|doc|term)\}`([^`]+)`")


def make_plain(notebook: Any, prose: Iterable[str] | None, fold_answers: bool = False) -> None:
    """Rewrite the notebook's text in place.

    `prose` holds the values of its {eval} roles, and None keeps the roles. `fold_answers` hides each
    question's answer behind a click, for a reader whose Markdown may hold HTML.
    """
    from nbformat.v4 import new_markdown_cell

    numbers = _cross_references(notebook.cells)
    cited: dict[str, None] = {}
    values = iter(prose or ())
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _plain_text(cell.source, numbers, cited, fold_answers)
            if prose is not None:
                # Last, so that a computed value is never taken for markup.
                cell.source = EVAL_ROLE.sub(lambda _: say("", next(values, "…")), cell.source)
        if cell.source:
            cells.append(cell)
        figure = _figure(cell)
        if figure:
            cells.append(new_markdown_cell(f"*{numbers[figure['name']]}. {figure['caption']}*"))
    if cited:
        entries = "\n".join(sorted(f"- {_references()[key].in_full}" for key in cited))
        cells.append(new_markdown_cell(f"## References\n\n{entries}"))
    notebook.cells = cells
    notebook.metadata.pop("jupytext", None)


def _cross_references(cells: list[Any]) -> dict[str, str]:
    """By label, the words for each of the page's own headings, equations, figures and exercises."""
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    figures = filter(None, map(_figure, cells))
    exercises = re.findall(r"^```\{exercise\}.*\n:label: (.*)", text, re.MULTILINE)
    return {
        **{label: f"“{title}”" for label, title in _LABELLED_HEADING.findall(text)},
        **{match[2]: f"(E{k})" for k, match in enumerate(_EQUATION.finditer(text), 1)},
        **{figure["name"]: f"Figure {k}" for k, figure in enumerate(figures, 1)},
        **{label: f"Exercise {k}" for k, label in enumerate(exercises, 1)},
    }


def _figure(cell: Any) -> Any:
    """The name and caption of the cell's figure. It has none if it wrote a sentence in its place."""
    outputs = cell.get("outputs", [])
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    if outputs and not any(kind.startswith("image/") for kind in kinds):
        return None
    return cell.metadata.get("mystnb", {}).get("figure")


def folded(title: str, text: str) -> str:
    return f"<details><summary>{title}</summary>\n\n{text}\n\n</details>"


def _plain_text(
    text: str, numbers: dict[str, str], cited: dict[str, None], fold_answers: bool
) -> str:
    def role(match: re.Match[str]) -> str:
        kind, target = match.groups()
        if kind.startswith("cite"):
            keys = [key.strip() for key in target.split(",")]
            cited.update(dict.fromkeys(keys))
            works = [_references()[key] for key in keys]
            if kind == "cite:t":
                return "; ".join(f"{work.authors} ({work.year})" for work in works)
            return "(" + "; ".join(f"{work.authors}, {work.year}" for work in works) + ")"
        elsewhere = {"eq": "(an equation of another page)", "numref": "a figure of another page"}
        return numbers.get(target) or elsewhere.get(kind) or re.sub(r"\s*<[^>]*>$", "", target)

    def directive(match: re.Match[str]) -> str:
        _, kind, title, options, body = match.groups()
        if kind == "exercise":
            return f"### {numbers[options.split()[1]]}. {title}\n\n{body}"
        if fold_answers and "answer" in options.split():
            return folded(title, body.strip())
        titled = f"**{title}**\n\n{body}" if title else body
        return {"solution-start": "**Solution.**", "solution-end": ""}.get(kind, titled)

    def equation(match: re.Match[str]) -> str:
        body, label = match.groups()
        tag = numbers[label].strip("()")
        return f"$$\n{body}\\tag{{{tag}}}\n$$"

    text = _EQUATION.sub(equation, text)
    text = _ROLE.sub(role, text)
    text = _DIRECTIVE.sub(directive, text)
    # Drop the labels, and run each term of a definition list into its definition.
    text = re.sub(r"^\([\w-]+\)=\n?", "", text, flags=re.MULTILINE)
    text = re.sub(r"^(\S.*)\n: ", r"**\1.** ", text, flags=re.MULTILINE)
    return text.strip()


class _Reference(NamedTuple):
    authors: str
    year: str
    in_full: str


@cache
def _references() -> dict[str, _Reference]:
    """The book's bibliography, by key."""
    from pybtex.database import parse_file
    from pybtex.richtext import Text

    references = {}
    for key, entry in parse_file(str(bundled("book", "references.bib"))).entries.items():
        fields = {k: Text.from_latex(v).render_as("text") for k, v in entry.fields.items()}
        names = [" ".join(map(str, person.rich_last_names)) for person in entry.persons["author"]]
        authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        place = " ".join(fields[k] for k in ("journal", "publisher", "volume") if k in fields)
        place += f":{fields['pages']}" if "pages" in fields else ""
        whole = f"{', '.join(names)} ({fields['year']}). {fields['title']}. {place}".strip()
        references[key] = _Reference(authors, fields["year"], whole)
    return references


def as_json(notebook: Any) -> str:
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"
