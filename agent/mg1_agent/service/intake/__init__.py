"""From a message or a poll to a queue's inbox."""
