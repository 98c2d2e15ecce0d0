"""The reference of the commands, from their help."""

import re

from sps_workflow.cli import app

#: Code comes first, so that an option within it is passed over.
_BARE_OPTION = re.compile(r"`+[^`]+`+|(--[a-z][\w-]*)")


def reference() -> str:
    """Cyclopts's Markdown without its title, and without the first of its two lists of commands."""
    text = app.generate_docs(output_format="markdown").partition("**Commands**:")[2]
    text = _BARE_OPTION.sub(lambda match: f"`{match[1]}`" if match[1] else match[0], text)
    return text.replace("```console", "```text")  # a line of usage has no prompt
