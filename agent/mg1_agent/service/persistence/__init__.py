"""The queues' way to and from the state file."""
