"""The rule by which several keys share a limit: its last tenth is for keys that use little."""

RESERVE = 0.1


def may_take_slot(used_by_key: int, used_by_all: int, limit: int, key_count: int) -> bool:
    if used_by_all >= limit:
        return False
    reserve = int(limit * RESERVE + 0.5)
    return used_by_all < limit - reserve or is_under_share(used_by_key, limit, key_count)


def is_under_share(used_by_key: float, capacity: float, key_count: int) -> bool:
    return key_count <= 1 or used_by_key < capacity / key_count
