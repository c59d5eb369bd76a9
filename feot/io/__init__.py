"""Meshes, densities and images in; VTU, pictures and checkpoints out."""
