"""Scoring many sets at once. A program takes one set after another, with levels of its own."""

import triton.language as tl

from gpupro.ops.cuda.launching import kernel


@kernel
def set_gains(
    gains,  # [sets, scored, depth], zeros
    levels,  # [slots, depth, width]. They are zeros before and after, unless they are to be kept
    sets,  # [sets, k]
    candidates,  # [sets, c]
    candidate_stride,
    offsets,
    targets,
    benefits,
    benefit_stride,  # 0 where one benefit serves every entry
    is_dense,  # then `offsets` and `targets` are not read
    set_count,
    k,
    c,
    scores_members,
    keeps_levels,
    depth,
    width,
    slots,
    piece,  # a dense matrix is shared among programs, each with so many of its targets
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    slot = (tl.program_id(0) % slots).to(tl.int64)
    first = (tl.program_id(0) // slots).to(tl.int64) * piece
    own = levels + slot * depth * width
    scored = tl.where(scores_members != 0, k, c)
    # The members raise the levels, the candidates are scored, and the members clear the levels.
    steps = tl.where(keeps_levels != 0, k + c, k + c + k)
    for turn in range(tl.cdiv(set_count - slot, slots)):
        number = slot + turn * slots
        for step in range(steps):
            is_raising, is_clearing = step < k, step >= k + c
            is_candidate = (step >= k) & (step < k + c)
            place = tl.where(is_raising, step, tl.where(is_clearing, step - k - c, step - k))
            member = tl.load(sets + number * k + place, mask=is_raising | is_clearing, other=-1)
            listed = candidates + number * candidate_stride + place
            row = tl.maximum(member, tl.load(listed, mask=is_candidate, other=-1))
            is_scored = tl.where(scores_members != 0, is_raising, is_candidate)
            results = gains + (number * scored + place) * depth

            is_listed = (row >= 0) & (is_dense == 0)
            start = tl.load(offsets + row, mask=is_listed, other=0)
            length = tl.load(offsets + row + 1, mask=is_listed, other=0) - start
            is_full = (row >= 0) & (is_dense != 0)
            start = tl.where(is_full, row * width + first, start)
            length = tl.where(is_full, tl.minimum(piece, width - first), length)

            for chunk in range(tl.cdiv(length, COLUMNS)):
                entries = chunk * COLUMNS + tl.arange(0, COLUMNS)
                is_entry = entries < length
                columns = tl.load(targets + start + entries, mask=is_entry & is_listed, other=0)
                cells = own + tl.where(is_full, first + entries, columns.to(tl.int64))
                values = benefits + (start + entries) * benefit_stride
                benefit = tl.load(values, mask=is_entry, other=0).to(tl.float64)
                offered = benefit
                for rank in range(depth):
                    level = tl.load(cells, mask=benefit > 0, other=0)
                    gain = tl.sum(tl.maximum(benefit - level, 0.0), 0)
                    tl.atomic_add(results + rank, gain, mask=is_scored & (gain > 0), sem="relaxed")
                    raised = tl.where(is_raising, tl.maximum(level, offered), 0.0)
                    tl.store(cells, raised, mask=(benefit > 0) & (is_raising | is_clearing))
                    offered = tl.minimum(offered, level)
                    cells += width
            # The next row may have the same targets in other threads.
            tl.debug_barrier()
