"""For MkDocs: the README is the front page, and reference.md lists the public interface.

A line of that page names one object, and then its public members. No other member is shown.

    ::: sbm.Ball()                          a class that users construct
    ::: sbm.Shape contains named            a function, or a class that they do not construct
    ::: results.solution.Solution write     one that `sbm` does not export, by its module

Docstrings are in NumPy's style. Give each parameter its own entry: in "a, b", b gets a's default.
"""

import json
import logging
import re
import sys
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

import sbm_firedrake as sbm  # noqa: E402  Its names load lazily, so this needs no Firedrake.

ENTRY = re.compile(r"^::: ([\w.]+)(\(\))?(.*)$", re.MULTILINE)
log = logging.getLogger("mkdocs.hooks")


def source_of(name):
    """The full path of the object, in the module that defines it."""
    short = name.removeprefix("sbm.")
    home = f"{sbm._HOMES[short]}." if short in sbm._HOMES else ""
    return f"sbm_firedrake.{home}{short}"


def directive(entry):
    name, constructed, members = entry.groups()
    title = name if name.startswith("sbm.") else name.rpartition(".")[2]
    options = {"heading": title, "toc_label": title, "merge_init_into_class": bool(constructed)}
    options["members"] = options["inherited_members"] = members.split()
    return f"::: {source_of(name)}\n    options: {json.dumps(options)}\n"


def on_files(files, config):
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))


def on_page_markdown(markdown, **_):
    return ENTRY.sub(directive, markdown)


def on_page_content(html, page, config, **_):
    """Warn, which fails a strict build, of any public name that the reference lacks."""
    if page.file.src_uri != "reference.md":
        return
    forms = config.plugins["mkdocstrings"].get_handler("python").collect("sbm_firedrake.forms", {})
    names = [name for name in sbm.__all__ if name != "forms"]
    wanted = [source_of(name) for name in names + [f"forms.{name}" for name in forms.exports]]
    for name, _, members in ENTRY.findall(page.file.content_string):
        wanted += [f"{source_of(name)}.{member}" for member in members.split()]
    for path in wanted:
        if f'id="{path}"' not in html:
            log.warning(f"{path} is missing from docs/reference.md, or has no docstring.")
