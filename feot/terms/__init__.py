"""Costs, regularisers, sources and energies."""
