# The checks of `make lint`, from the project's own environment, so that they cannot differ from those of CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        types_or: [python, pyi, toml]
        pass_filenames: false
