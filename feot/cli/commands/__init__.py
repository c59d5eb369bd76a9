"""One module per command, with `add_arguments(parser)` and `run(args) -> exit status`.

A module's docstring is its help. It imports solvers inside `run`, so that `--help` is quick.
"""
