site_name: igsslab
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [docs/site_hooks.py]  # paths below are from the repository's root, as the hooks arrange
watch: [README.md, igsslab]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # it would be fetched from the web
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            extensions: [docs/site_hooks.py]
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: README.md
  - Tutorial: docs/tutorial.md
  - How-to:
      - docs/how-to/install.md
      - docs/how-to/rule_discovery.md
      - docs/how-to/calibration.md
      - docs/how-to/posteriors.md
      - docs/how-to/dynamics.md
      - docs/how-to/abstraction.md
      - docs/how-to/observers.md
      - docs/how-to/your_model.md
      - docs/how-to/sensitivity.md
      - docs/how-to/sweeps.md
      - docs/how-to/panels.md
      - docs/how-to/long_runs.md
      - docs/how-to/extending.md
  - Explanation:
      - docs/explanation/rule_search.md
      - docs/explanation/fitting.md
      - docs/explanation/equation_search.md
      - docs/explanation/stand_ins.md
      - docs/explanation/repeatability.md
      - docs/explanation/replication.md
      - figures/README.md
      - docs/explanation/architecture.md
  - Reference:
      - docs/reference/command_line.md
      - docs/reference/input_files.md
      - docs/reference/model_files.md
      - docs/reference/rules.md
      - docs/reference/fitting.md
      - docs/reference/dynamics.md
      - docs/reference/station.md
      - docs/reference/influenza.md
      - data/README.md
      - docs/reference/run_format.md
      - docs/reference/benchmarks.md
      - tests/release/README.md
  - API:
      - docs/reference/api.md
      - api/igsslab.md
      - api/igsslab.models.md
      - api/igsslab.models.mapk.md
      - api/igsslab.plots.md
      - api/igsslab.widgets.md
