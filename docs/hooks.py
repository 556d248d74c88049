"""Makes two pages of the site: the overview from the README, and the API reference."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import gpupro

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=overview()))
    files.append(File.generated(config, "reference.md", content=reference()))
    return files


def on_page_markdown(markdown, **context):
    """Links to notebooks lead to their pages. Those to other files outside docs/ become text."""
    markdown = re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)
    return re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", markdown)


def overview():
    """The README, with its links as seen from the folder of the other pages."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")


def reference():
    """Every public name, under a heading for its kind or its module."""
    sections = {"Objectives": [], "Functions": [], "Other classes": []}
    for name in [*gpupro.__all__, "sklearn"]:
        found = getattr(gpupro, name)
        if inspect.ismodule(found):
            sections[f"gpupro.{name}"] = [f"{name}.{member}" for member in found.__all__]
        elif not inspect.isclass(found):
            sections["Functions"].append(name)
        elif issubclass(found, gpupro.Objective):
            sections["Objectives"].append(name)
        else:
            sections["Other classes"].append(name)

    paragraphs = ["# API reference"]
    for title, names in sections.items():
        paragraphs += [f"## {title}", *(f"::: gpupro.{name}" for name in names)]
    return "\n\n".join(paragraphs)
