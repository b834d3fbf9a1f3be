"""Whether the polls fit the model of a pool, and what to change where they do not."""
