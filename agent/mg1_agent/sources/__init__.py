"""The simulators, the replay of a file, and the demo."""
