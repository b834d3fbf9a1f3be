"""One module for each kind of probe. Each has a `Reader`, and a line in `spec.KINDS`."""
