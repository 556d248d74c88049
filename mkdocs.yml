site_name: gpupro
site_description: Robust submodular selection on PyTorch, with a proof of how good the result is
site_dir: build/site
use_directory_urls: false # so that the site can be read from disk
exclude_docs: "*.py"

nav:
  - Overview: index.md
  - For users:
      - Start:
          - Python: python.md
          - The command: command.md
          - Files: files.md
          - Coming from other libraries: peers.md
      - State your problem:
          - Objectives: objectives.md
          - Siting: siting.md
          - Coresets: coresets.md
          - Budgets and quotas: constraints.md
          - What can go wrong: threats.md
      - Scale up:
          - Many sets at once: batched.md
          - Memory, threads and ranks: scale.md
          - On a GPU: gpu.md
      - Judge results:
          - The certificate: certificate.md
          - Explanations and comparisons: experiments.md
          - Benchmarks: benchmarks.md
          - The paper's claims: paper.md
      - API reference: reference.md
      - Releases: releases.md
  - For contributors:
      - Architecture: architecture.md
      - The solver: solver.md
      - Kernels: kernels.md
      - Test data: data.md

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
