"""This is the entry point of `python -m compare`, which is also installed as `epicontrol`."""

import gc
import sys

# The garbage collector runs after this many new objects. At Python's default of 700, it takes a tenth of the time.
_YOUNG_OBJECTS = 50_000


def main() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        from compare._cli import execute

        status = execute()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = 130
    sys.exit(status)


if __name__ == "__main__":
    main()
