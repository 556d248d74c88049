"""The steps of the search, one a file. They know no kind of objective."""
