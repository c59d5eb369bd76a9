"""One module per `feot demo NAME`, with `arguments(out)`: the command line that it stands for."""
