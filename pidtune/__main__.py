"""`python -m pidtune`."""

from pidtune.cli import main

if __name__ == "__main__":
    main()
