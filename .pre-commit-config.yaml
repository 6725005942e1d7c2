# The checks of `make lint`, from the environment that it makes, so that their versions agree.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-test/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv-test/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: .venv-test/bin/mypy
        language: system
        files: ^redxr/
        pass_filenames: false
      - id: import-contracts
        name: import contracts
        entry: .venv-test/bin/lint-imports
        language: system
        files: ^(redxr/|pyproject\.toml)
        pass_filenames: false
