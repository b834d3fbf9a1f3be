"""An alarm's life, and what it says. Nothing here knows a kind of sample."""
