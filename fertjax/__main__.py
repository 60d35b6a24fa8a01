"""`python -m fertjax`."""

from fertjax.cli.app import main

if __name__ == "__main__":
    main()
