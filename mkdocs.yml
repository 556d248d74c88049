site_name: gpupro
site_description: Robust submodular selection on PyTorch, with a proof of how good the result is
site_dir: build/site
use_directory_urls: false # so that the site can be read from disk
exclude_docs: "*.py"

nav:
  - Overview: index.md
  - Using it:
      - Python: python.md
      - Objectives: objectives.md
      - Prices and quotas: constraints.md
      - What can go wrong: threats.md
      - Siting and explanations: siting.md
      - The command: command.md
      - Coresets: coresets.md
      - Files: files.md
      - Coming from other libraries: peers.md
  - Scale:
      - Memory, threads and ranks: scale.md
      - Many small problems: batched.md
      - On a GPU: gpu.md
      - Benchmarks: benchmarks.md
  - Background:
      - The certificate: certificate.md
      - The solver: solver.md
      - Experiments: experiments.md
      - Real data: data.md
      - The paper's claims: paper.md
      - Architecture: architecture.md
  - API reference: reference.md
  - Releases: releases.md

# With --strict, a page that is missing from the list above fails the build, as does a broken link.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

hooks: [docs/hooks.py, docs/notebook_pages.py]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
