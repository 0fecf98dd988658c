"""The results folder. It offers `folder.Store`, `results` for the rows, and `merging.merge`."""
