"""Learn how long the jobs of a queue take from periodic samples of its unfinished work."""
