"""Users' files, and the data that come with the package."""
