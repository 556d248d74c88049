"""Join blocks of rows whose number is not known in advance, without a second copy."""

import numpy as np


class Stack:
    """An array that grows at its end. The system extends a large one without moving its bytes."""

    def __init__(self, first: np.ndarray) -> None:
        self._rows = np.array(first, order="C")

    def fits(self, block: np.ndarray) -> bool:
        return block.shape[1:] == self._rows.shape[1:]

    def append(self, block: np.ndarray) -> None:
        start = len(self._rows)
        self._rows = self._rows.astype(np.result_type(self._rows, block), copy=False)
        # No view of the rows exists before `finished`, so none can be left dangling.
        self._rows.resize((start + len(block), *block.shape[1:]), refcheck=False)
        self._rows[start:] = block

    def finished(self) -> np.ndarray:
        """All rows. The stack takes no more after this."""
        rows = self._rows
        del self._rows
        return rows
