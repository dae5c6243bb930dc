"""`python -m receiver` is `hdoa`."""

from receiver.cli import main

if __name__ == "__main__":
    main()
