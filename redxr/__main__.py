"""The entry point of `python -m redxr`."""

from redxr.cli.main import main

if __name__ == "__main__":
    main()
