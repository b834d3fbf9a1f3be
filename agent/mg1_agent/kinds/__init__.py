"""The kinds of samples, each behind the protocol in `base`."""
