"""From a file to an objective. A reading needs evidence in the file, or else the user is asked."""

# `build.load` opens the file, and `meaning` settles its objective. Then `recipes`, or for siting
# `points`, `distances` or `roads`, turns it into a call of the constructor, which `build` makes.
# Importing this package must not import torch, since --help reads `options` and `objectives`.
