"""What the user is told of rows that gave no sample."""


class Skipped:
    """The rows that gave no sample, by reason, with the first of each for an example."""

    def __init__(self, place: str = "line") -> None:
        self._place = place
        self.counts: dict[str, int] = {}
        self._examples: dict[str, str] = {}

    def count(self, reason: str, line: int, text: str, rows: int = 1) -> None:
        if reason not in self.counts:
            self._examples[reason] = f"{self._place} {line}: {excerpt(text)}"
        self.counts[reason] = self.counts.get(reason, 0) + rows

    def describe(self, reason: str) -> str:
        rows = self.counts[reason]
        if rows == 1:
            return f"1 row where {reason} ({self._examples[reason]})"
        return f"{rows:,} rows where {reason} (first on {self._examples[reason]})"

    def notes(self) -> list[str]:
        return [f"skipped {self.describe(reason)}" for reason in self.counts]


def excerpt(text: str) -> str:
    """A short quotation of the user's text, with nothing in it that a terminal would act on."""
    return repr(text if len(text) <= 60 else text[:59] + "…")
