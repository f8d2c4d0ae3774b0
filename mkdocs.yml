# `make docs` builds this into site/. Pages are named by their paths in the repository; see docs/hooks.py.
site_name: Tracking workbench
strict: true
use_directory_urls: false  # so that the site also opens from the disk
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, workbench]

# Every page of docs/ needs a line here. The hook adds the API reference at the end.
nav:
  - Home: README.md
  - Use:
      - docs/files.md
      - docs/data.md
      - docs/live.md
      - docs/experiments.md
      - docs/suites.md
      - docs/rivals.md
      - docs/verdicts.md
      - docs/report.md
      - docs/metrics.md
      - docs/errors.md
  - Problems:
      - docs/multitarget.md
      - docs/multi-filter.md
      - docs/filters.md
      - docs/lag.md
      - docs/sensors.md
      - docs/boxes.md
      - docs/simulation.md
      - docs/ranked.md
      - docs/toa.md
      - docs/linking.md
      - docs/eddies.md
      - docs/binary.md
      - docs/cooperative.md
  - Extend:
      - docs/plugins.md
      - docs/learning.md
      - docs/adapters.md
      - docs/toolkit.md
      - docs/tutorials.md
      - docs/api.md
      - docs/architecture.md
      - CONTRIBUTING.md
  - Results:
      - docs/benchmarks.md
      - results/papers/index.md
      - Suites:
          - multitarget: results/suites/multitarget.md
          - boxes: results/suites/boxes.md
          - ranked: results/suites/ranked.md
          - toa: results/suites/toa.md
          - linking: results/suites/linking.md
          - binary: results/suites/binary.md
          - cooperative: results/suites/cooperative.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.follow]

extra_css: [docs/manual.css]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [griffe_pydantic, docs/hooks.py:SharedArguments]
            docstring_section_style: list
            filters: ["!^_", "!^model_config$"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            show_symbol_type_toc: true
            signature_crossrefs: true
            line_length: 110
