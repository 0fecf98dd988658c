"""Studies that grow in rounds, each planned from the replicates before it."""
