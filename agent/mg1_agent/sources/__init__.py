"""What makes samples: the simulator, replay, probes and the demo."""
