"""The runbook of docs/alerts.md as a page, which every agent serves beside its status page."""

import re

from markdown_it import MarkdownIt

PAGE = """<!doctype html>
<!-- Written by `make mixin` from docs/alerts.md. -->
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Runbook · mg1-agent</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="style.css">
<link rel="stylesheet" href="runbook.css">
</head>
<body>
<header><a class="brand" href="../">mg1-agent</a> <nav><a href="../">Status</a></nav></header>
<main class="card">
{body}</main>
</body>
</html>
"""


def render(manual: str) -> str:
    """The agent does not serve the rest of the manual, so a link to another page becomes its file's name."""
    runbook = manual[manual.index("## Runbook") :]
    runbook = re.sub(r"\[([^]]+)\]\(([\w/]+\.md)[^)]*\)", r"\1 (`docs/\2`)", runbook)
    body = MarkdownIt().enable("table").render(runbook)
    return PAGE.format(body=re.sub(r"<h3>(\w+)", lambda name: f'<h3 id="{name[1].lower()}">{name[1]}', body))
