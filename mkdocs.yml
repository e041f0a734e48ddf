site_name: momentforest
site_description: Honest forests for any moment model, and the bootstrap for double/debiased machine learning

theme:
  name: material
  font: false  # the reader's own fonts, so that no page asks another host for anything
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    primary: teal
extra_css: [style.css]
use_directory_urls: false  # so that links also work from disk
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Start here: index.md
  - Glossary: glossary.md
  - Estimating:
      - Your own data: your-data.md
      - Models: models.md
      - Forests and trees: forests.md
      - DML: dml.md
      - Panels: panels.md
      - A trial, from file to tables: trial.md
      - Lost outcomes and censored times: lost.md
  - After the fit:
      - What an average means: averages.md
      - Levels, ratios and doses: levels.md
      - Groups and targeting: decisions.md
      - Whom to treat: policy.md
      - Sensitivity: sensitivity.md
      - Tables and many outcomes: tables.md
      - Saving and loading: storage.md
  - Switching:
      - From grf, EconML or DoubleML: migrating.md
      - From an earlier version: upgrading.md
  - Evidence:
      - Validity: validity.md
      - Benchmarks: benchmarks.md
      - Applications: applications.md
      - Replication package: replication.md
      - Workflow and audit: workflow.md
  - Reference:
      - Public names: reference.md
      - api/models.md
      - api/forests.md
      - api/dml.md
      - api/analyses.md
      - api/files.md
      - Architecture: architecture.md

validation:  # under --strict, each of these fails the build
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/api/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false  # a forest's options arrive as **options
            members: false  # each entry lists its public members; the rest are internal
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
