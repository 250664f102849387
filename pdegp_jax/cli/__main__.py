"""The entry point of `python -m pdegp_jax.cli`."""

from pdegp_jax.cli import main

if __name__ == "__main__":
    main()
