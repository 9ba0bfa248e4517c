name: igsslab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      # pyproject.toml holds the one list of dependencies.
      - --editable .[dev]
