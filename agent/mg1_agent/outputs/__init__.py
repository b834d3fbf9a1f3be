"""A report as metrics, text, a plot or a page."""
