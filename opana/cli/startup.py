"""Start-up tuning that only the command may do. As a library, opana leaves its host's settings alone."""

import gc
import os
import sys
from collections.abc import Sequence

_LEFT_ALONE = (".toml", ".jmva", "--help", "-h")  # These need no pyarrow, and a history does need pandas.


def tune_startup(arguments: Sequence[str]) -> None:
    # The matrices here are small, and idle threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage.
    gc.set_threshold(100_000)
    if arguments[1:] and not any(word.endswith(_LEFT_ALONE) or word.startswith("--history") for word in arguments):
        _keep_pandas_from_arrow()


def _keep_pandas_from_arrow() -> None:
    """pyarrow imports pandas at its first array, in case that is a Series. It looks only once, so pandas hides then."""
    if "pandas" in sys.modules:
        return
    import pyarrow as pa

    sys.meta_path.insert(0, hider := _PandasHider())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(hider)


class _PandasHider:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
