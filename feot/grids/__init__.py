"""Methods on uniform grids. They work on plain arrays and import no Firedrake."""
