"""`python -m censoro`."""

from _censoro_command import run

if __name__ == "__main__":
    run()
