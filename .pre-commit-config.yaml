repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import check
        entry: make lint
        language: system
        pass_filenames: false
