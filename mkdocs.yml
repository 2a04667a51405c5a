site_name: dmfa-lightning
site_description: Clusters and a density for tables and GPS trips
site_dir: build/site
use_directory_urls: false  # so that the pages also open from disk
exclude_docs: "*.py"

nav:
  - Start:
      - Install: index.md
      - Upgrading: upgrading.md
  - Tutorials:
      - A table: tutorials/table.md
      - Trips: tutorials/trips.md
      - Single cells: tutorials/cells.md
  - Guides:
      - number-of-clusters.md
      - outliers.md
      - gaps.md
      - tables.md
      - trips.md
      - sweeps.md
      - many-machines.md
      - wandb.md
  - Reference:
      - keys.md
      - outputs.md
      - report.md
      - python.md
  - Method:
      - how-it-works.md
      - selection.md
      - model.md
      - results.md
      - performance.md
  - contributing.md

validation:  # --strict fails on a warning
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!_$"]  # the class's docstring lists the fitted attributes
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:  # GitHub's form of a displayed equation
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format {kwds: {mode: generic}}

extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-svg.js
