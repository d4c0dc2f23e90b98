site_name: safegym-harness
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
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
      - concepts.md
      - choosing.md
  - How do I…:
      - how-to/own-loop.md
      - how-to/goal-task.md
      - how-to/ci-gate.md
      - how-to/pettingzoo.md
      - how-to/jax.md
      - how-to/unseeded.md
      - how-to/logs.md
      - how-to/long-runs.md
      - how-to/rare-failure.md
      - how-to/mujoco.md
      - how-to/batched.md
      - how-to/stresses.md
      - how-to/adversaries.md
      - how-to/rules.md
      - how-to/monitor.md
      - how-to/reports.md
      - how-to/running.md
  - Reference:
      - api.md
      - systems.md
      - requirements.md
      - testers.md
      - commands.md
      - study-file.md
      - formats.md
      - compatibility.md
      - environment.md
      - glossary.md
  - Background:
      - certificates.md
      - consensus.md
      - compare.md
      - checks.md
      - paper.md
      - benchmarks.md
      - architecture.md
      - CONTRIBUTING.md
