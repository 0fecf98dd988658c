"""The results folder. It offers `folder.Store` for its files, and `results` for their rows."""
