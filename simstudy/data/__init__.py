"""From users' files to clean columns (`files.read_table`), and the bundled data (`bundled`)."""
