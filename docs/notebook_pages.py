"""Makes a page of the site from each notebook, with the outputs that it is stored with."""

import base64
import json
from pathlib import Path

from mkdocs.structure.files import File

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def on_config(config):
    """The notebooks come after the first section of the manual."""
    config.nav.insert(2, {"Notebooks": [page_of(notebook) for notebook in NOTEBOOKS]})


def on_files(files, config):
    for notebook in NOTEBOOKS:
        pictures = {}
        text = markdown_of(notebook, pictures)
        files.append(File.generated(config, page_of(notebook), content=text))
        for name, picture in pictures.items():
            files.append(File.generated(config, f"notebooks/{name}", content=picture))
    return files


def page_of(notebook):
    return f"notebooks/{notebook.stem}.md"


def markdown_of(notebook, pictures):
    """`pictures` receives the PNG files that the page shows, by name."""
    paragraphs = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        paragraphs.append(fenced(source, "python") if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            forms = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in forms:
                name = f"{notebook.stem}_{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode("".join(forms["image/png"]))
                paragraphs.append(f"![The figure that the code above draws]({name})")
            elif "text/html" in forms:
                # The theme styles only tables that have no class.
                html = "".join(forms["text/html"])
                paragraphs.append(html.replace('<table border="1" class="dataframe">', "<table>"))
            else:
                paragraphs.append(fenced("".join(forms["text/plain"]), "text"))
    return "\n\n".join(paragraphs)


def fenced(text, language):
    return f"```{language}\n{text.rstrip()}\n```"
