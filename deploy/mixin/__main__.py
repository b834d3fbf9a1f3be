"""Writes the generated files."""

import sys

import msgspec

from deploy.mixin import files, thresholds

try:
    rendered = files.render(thresholds.load())
except (msgspec.DecodeError, ValueError) as error:
    sys.exit(f"nothing was written: {error}")
for path, text in rendered.items():
    path.write_text(text, encoding="utf-8")
    print("wrote", path.relative_to(files.ROOT))
