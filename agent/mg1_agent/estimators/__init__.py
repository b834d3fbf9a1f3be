"""Pure numerics: from what a window has counted to a service-time distribution."""
