"""One reader for each format. `gpupro.io._catalog` lists them."""
