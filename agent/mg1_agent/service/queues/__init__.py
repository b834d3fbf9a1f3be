"""What the event loop knows of each queue: its waiting samples, its last view and its age."""
