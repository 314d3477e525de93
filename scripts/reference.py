"""Fills the manual's reference from the source, so that it cannot go out of date. For mkdocs."""

import re
from dataclasses import fields

import griffe

from beamcube.batch.job import Job
from beamcube.cli.main import application

_PUBLIC = re.compile(r"^::: beamcube\.\w+$", re.MULTILINE)
_SECTION = re.compile(r"(Parameters|Returns)\n-+\n(.*?)(?=\n\n|\Z)", re.DOTALL)
_AS_AN_ENTRY = """
    options:
      show_root_heading: true
      separate_signature: true
      merge_init_into_class: true
      line_length: 80"""


def on_page_markdown(markdown: str, **_: object) -> str:
    """A public name gets a heading and a signature. Of other modules only the text is shown."""
    markdown = _PUBLIC.sub(_entry, markdown)
    for marker, text in ("<!-- commands -->", _commands), ("<!-- keys -->", _keys):
        if marker in markdown:
            markdown = markdown.replace(marker, text())
    return markdown


def _entry(directive: re.Match[str]) -> str:
    members = "\n      members: true" if directive[0].endswith(".Flag") else ""
    return directive[0] + _AS_AN_ENTRY + members


def _commands() -> str:
    text = application().generate_docs(heading_level=2, flatten_commands=True)
    return text[text.index("* [`demo`]") :]  # From the list of commands on.


def _keys() -> str:
    job = griffe.load("beamcube")["batch.job.Job"]
    meanings = {"inputs": "A file, a glob, a folder or a Zarr store, or a list of them."}
    meanings |= {field.name: job[field.name].docstring.value for field in fields(Job)}
    rows = (f"| `{key}` | {' '.join(meaning.split())} |" for key, meaning in meanings.items())
    return "\n".join(["| Key | Meaning |", "|---|---|", *rows])


class Tidy(griffe.Extension):
    """Keeps parameters that share a description together, and a result as its sentences."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if func.docstring:
            func.docstring.value = _SECTION.sub(_as_markdown, func.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Else a private class variable shows in the signature of its dataclass."""
        for name in [name for name in cls.attributes if name.startswith("_")]:
            cls.del_member(name)


def _as_markdown(section: re.Match[str]) -> str:
    title, text = section.groups()
    if title == "Parameters":
        text = re.sub(r"(?m)^\S.*", lambda names: f"- **`{names[0]}`**:", text)
    return f"**{title}:**\n\n{text}"
