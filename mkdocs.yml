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
  - Tutorial: tutorial.md
  - Describe a system:
      - your-system.md
      - own-loop.md
      - requirements.md
      - simulators.md
      - mujoco.md
      - stresses.md
      - recorded-runs.md
  - Test it:
      - testers.md
      - adversaries.md
      - consensus.md
      - robot-consensus.md
      - compare.md
      - running.md
  - Use the answer:
      - reports.md
      - rules.md
      - monitor.md
  - Understand:
      - certificates.md
      - checks.md
      - environment.md
      - paper.md
      - benchmarks.md
      - architecture.md
  - Look up:
      - api.md
      - commands.md
      - study-file.md
      - formats.md
