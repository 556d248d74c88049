"""The steps of `select`, each of which looks for better selections or a better proof."""
