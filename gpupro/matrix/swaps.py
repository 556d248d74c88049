"""Computing the tables of swaps on a storage's device, from a search's rows on the host."""

import numpy as np

from gpupro.matrix.base import Storage
from gpupro.ops.rows import BestTwo, HostRows, SparseRows
from gpupro.runtime.devices import in_tiles, to_device, to_host


def swap_tables(storage: Storage, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
    """`Operators.swap_tables`, in a single call if the storage's workspace allows."""
    device, tile, count = storage.device, storage.sizes.product, len(rows.offsets) - 1
    tables = np.empty((len(left.best), 1 + places, count))

    def for_attacks(attacks: slice) -> None:
        best, second, owners = (to_device(array[attacks], device) for array in left)

        def for_rows(part: slice) -> None:
            offsets, targets, benefits = rows.part(part)
            entries = to_device(targets.view(np.int32), device), to_device(benefits, device)
            tables[attacks, :, part] = to_host(
                storage.operators.swap_tables(
                    SparseRows(offsets, *entries), best, second, owners, places
                )
            )

        row_size = len(best) * (1 + places) + int(np.diff(rows.offsets).max(initial=0))
        in_tiles(count, tile // row_size, for_rows)

    in_tiles(len(tables), tile // max(1, left.best.shape[1]), for_attacks)
    return tables
