"""Order, repeats, the sampling interval, gaps and windows. Nothing here knows what a sample measures."""
