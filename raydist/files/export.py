"""Writing frames as CSV or Parquet."""

from pathlib import Path
from typing import Any

import pandas as pd

from raydist.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the name must end in .csv or .parquet.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """By the ending of the name. An earlier file is replaced only once the new one is whole."""
    check_table_path(path)
    draft = path.with_name(f".{path.name}.draft")
    try:
        if path.suffix.lower() == ".parquet":
            frame.to_parquet(draft, index=False)
        else:
            texts = frame.select_dtypes(exclude=["number", "bool"])
            safe = frame.assign(**{name: texts[name].map(_as_text, na_action="ignore") for name in texts})
            safe.to_csv(draft, index=False, header=list(map(_as_text, frame)))
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
