site_name: safegym-harness
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false  # nothing is fetched
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_options: { warn_missing_types: false }

nav:
  - Home: index.md
  - Start here:
      - tutorial.md
  - How do I…:
      - how-to/own-loop.md
      - how-to/logs.md
      - how-to/mujoco.md
      - how-to/stresses.md
      - how-to/long-runs.md
      - how-to/monitor.md
      - how-to/rules.md
      - how-to/adversaries.md
      - how-to/running.md
      - how-to/reports.md
      - how-to/batched.md
  - Reference:
      - api.md
      - systems.md
      - requirements.md
      - testers.md
      - commands.md
      - study-file.md
      - formats.md
      - environment.md
  - Background:
      - certificates.md
      - consensus.md
      - robot-consensus.md
      - compare.md
      - checks.md
      - paper.md
      - benchmarks.md
      - architecture.md
