"""Timings of simstudy beside its peers. Run them with scripts/benchmark."""
