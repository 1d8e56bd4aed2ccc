"""`python -m gui`."""

from gui.launch import main

if __name__ == "__main__":
    main()
