"""The rule by which several keys share a limit: its last tenth is for those that hold little."""

RESERVE = 0.1


def may_take_slot(held_by_key: int, held_by_all: int, limit: int, key_count: int) -> bool:
    if held_by_all >= limit:
        return False
    reserve = int(limit * RESERVE + 0.5)
    return held_by_all < limit - reserve or is_under_share(held_by_key, limit, key_count)


def is_under_share(held_by_key: float, capacity: float, key_count: int) -> bool:
    return key_count <= 1 or held_by_key < capacity / key_count
