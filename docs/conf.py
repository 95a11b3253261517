"""Sphinx settings for `make docs`. Neither the build nor the pages need a network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

import gravins
import gravins.cli

project, release = "Gravins", gravins.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"Gravins {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def help_texts(command, name, parent=None):
    """Yield the name and the --help text of a command, and of all commands under it."""
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=80)
    yield context.command_path, command.get_help(context)
    for child_name, child in getattr(command, "commands", {}).items():
        yield from help_texts(child, child_name, context)


class CommandReference(SphinxDirective):
    """A section for each command, with its --help text."""

    def run(self):
        texts = help_texts(get_command(gravins.cli.app), "gravins")
        sections = "\n".join(f"## {name}\n```text\n{text}\n```" for name, text in texts)
        return self.parse_text_to_nodes(sections, allow_section_headings=True)


def write_mathml(writer, node):
    """Write an equation as MathML, which browsers show without a script from elsewhere."""
    block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext().strip(), as_block=block)
    writer.body.append(f'<p style="overflow: auto hidden">{mathml}</p>' if block else mathml)
    raise nodes.SkipNode


def skip_tuple_field(app, what, name, member, skip, options):
    """Skip a named tuple's fields, which the docstring of its class describes."""
    return (member.__doc__ or "").startswith("Alias for field number") or None


def setup(app):
    app.connect("autodoc-skip-member", skip_tuple_field)
    app.add_directive("command-reference", CommandReference)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
