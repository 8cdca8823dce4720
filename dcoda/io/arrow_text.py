"""Text as Arrow holds it: the bytes of all the words end to end, and the offset of each. No word is a Python object."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

ARROW_TEXT = pa.large_string()  # as in pandas


def as_text(values: pd.Series | pd.Index) -> pa.Array:
    """A missing value is empty."""
    if values.dtype == "category":
        codes = values.array.codes
        return as_text(values.array.categories).take(pa.array(codes, mask=codes < 0)).fill_null("")
    text = pa.array(values.astype("str").array, ARROW_TEXT)
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    return text.fill_null("") if text.null_count else text


def bytes_of(words: pa.Array) -> pa.Buffer:
    """End to end, without a copy. The words have offsets of 64 bits, as ARROW_TEXT does."""
    _, offsets, content = words.buffers()
    edges = np.frombuffer(offsets, np.int64)[words.offset :]
    return content[edges[0] : edges[len(words)]]


def words_in(content: Any, edges: np.ndarray, skip: int = 0) -> pa.Array:
    """The text between each edge in a buffer and the next, less its first `skip` bytes."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(edges, np.int64)), pa.py_buffer(content)]
    words = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
    if skip:
        words = pc.binary_replace_slice(words, 0, skip, b"")
    return words.view(ARROW_TEXT)
