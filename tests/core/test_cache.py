from condensin.core.cache import Cache


def test_what_was_used_longest_ago_goes_first():
    cache = Cache(3)
    for key in "abc":
        cache.put(key, key.upper(), 1)
    assert cache.get("a", lambda: "built again") == "A"
    assert cache.get("d", lambda: "D") == "D"
    assert [cache.peek(key) for key in "abd"] == ["A", None, "D"]
