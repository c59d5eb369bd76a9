"""Problems: they compose spaces, terms and solvers, and return results."""
