"""The runbook that every agent serves beside its status page, from docs/alerts.md and docs/checks.md."""

import re

from markdown_it import MarkdownIt

SOURCES = ("alerts.md", "checks.md")
GROUPS = {"Verdicts": "verdict", "Statuses": "status", "Warnings": "warning"}
"""The sections of checks.md whose rows become entries. The status page links to GROUP-CODE."""

PAGE = """<!doctype html>
<!-- Written by `make mixin` from docs/alerts.md and docs/checks.md. -->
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


def render(alerts: str, checks: str) -> str:
    """Raises ValueError for a link to anything that is not on the page, since no more is served."""
    sections = re.split(
        r"(?m)^(?=## )", alerts[alerts.index("## Runbook") :] + checks[checks.index("\n## ") :]
    )
    text = "".join(_with_entries(section) for section in sections)
    text = re.sub(r"\]\((?:alerts|checks)\.md#", "](#", text)
    body = re.sub(r"<(h[23])>([^<]+)", _with_anchor, MarkdownIt().enable("table").render(text))
    for target in re.findall(r'href="([^"]*)"', body):
        if f'id="{target.removeprefix("#")}"' not in body:
            raise ValueError(f"the runbook links to {target}, which the agent does not serve")
    return PAGE.format(body=body)


def _with_entries(section: str) -> str:
    """Turns each row of a table of codes into a heading and its paragraphs, which a phone can show."""
    group = GROUPS.get(section.partition("\n")[0].removeprefix("## "))
    if not group:
        return section
    lines, titles = [], []
    for line in section.splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if not line.startswith("|"):
            lines.append(line)
        elif not titles:
            titles = cells
        elif not line.startswith("|---"):
            name = cells[0].strip("`")
            lines += [f'\n<h3 id="{group}-{name.lower().replace(" ", "_")}">{name}</h3>\n', cells[1]]
            lines += [
                f"\n**{title}:** {cell}" for title, cell in zip(titles[2:], cells[2:], strict=True) if cell
            ]
    return "\n".join(lines) + "\n"


def _with_anchor(heading: re.Match[str]) -> str:
    """The anchor is the one that the heading has in Markdown."""
    anchor = re.sub(r"[^\w -]", "", heading[2].lower()).replace(" ", "-")
    return f'<{heading[1]} id="{anchor}">{heading[2]}'
