import inspect
import re

import click

import skrecip
from skrecip.cli import main
from skrecip.cli._options import group_options_by_task

project = "skrecip"
author = "the skrecip developers"
copyright = f"2026, {author}"
release = skrecip.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["examples"]  # their pages are written to gallery/
html_theme = "furo"
html_title = f"skrecip {release}"
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
smartquotes_action = "q"  # or --flag would become a dash

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,  # the package may have changed, though the example has not
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 60,
}


def _literal(text):
    return re.sub(r"([*_<\[])", r"\\\1", text)


def _command_reference():
    """What each command's --help says, as Markdown."""
    lines = []
    for name, command in main.commands.items():
        context = click.Context(command, info_name=f"skrecip {name}")
        about, _, examples = inspect.cleandoc(command.help).partition("\b\nExamples:")
        usage = " ".join([context.info_name, *command.collect_usage_pieces(context)])
        lines += [f"## skrecip {name}", f"`{usage}`", _literal(about)]
        lines.append(f"```text\n{inspect.cleandoc(examples)}\n```")
        for task, rows in group_options_by_task(context).items():
            if name in ("fit", "simulate"):
                lines.append(f"### {task}")
                lines += [f"`{flags}`\n: {_literal(text)}" for flags, text in rows]
            else:  # the options of fit, which are explained there
                lines.append(f"- {task}: {', '.join(f'`{flags}`' for flags, _ in rows)}")
    return "\n\n".join(lines)


def _insert_commands(app, page, source):
    if page == "reference/command":
        source[0] += "\n" + _command_reference()


def setup(app):
    app.connect("source-read", _insert_commands)
