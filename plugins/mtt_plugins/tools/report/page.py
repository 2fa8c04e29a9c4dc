"""Fill a template into one self-contained page."""

import base64
import importlib.metadata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

import mtt
from mtt_plugins.tools.report.drawing import Picture, style

FILE_NAME = "report.html"


def write_page(folder: Path, template: str, pictures: Iterable[Picture], formats: Sequence[str], **values: Any) -> Path:
    """Write the page, and its pictures into `figures/`: as PNG, which goes to W&B, and in further `formats`."""
    (folder / "figures").mkdir(exist_ok=True)
    for picture in pictures:
        with mtt.atomic_write(folder / "figures" / f"{picture.name}.png") as file:
            file.write(picture.png)
        for extension in set(formats) - {"png"}:
            with mtt.atomic_write(folder / "figures" / f"{picture.name}.{extension}") as file, style():
                picture.figure.savefig(file, format=extension)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "default": lambda array: array.tolist()}
    page = templates.get_template(template).render(version=importlib.metadata.version("mtt"), **values)
    with mtt.atomic_write(folder / FILE_NAME) as file:
        file.write(page.encode(errors="backslashreplace"))  # a file name may hold bytes that are no text
    return folder / FILE_NAME
