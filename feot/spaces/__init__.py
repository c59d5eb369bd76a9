"""Elements, the time grid and assembled operators."""
