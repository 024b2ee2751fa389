"""Runs cache, lock and rate-limit libraries with their defaults. usage: python3 python-libraries.py URL"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import django.conf
import flask
import flask_caching
import limits
import limits.storage
import limits.strategies
import redis

url = sys.argv[1]
r = redis.Redis.from_url(url)


def together(threads, times, work):
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda _: work(), range(times)))


def redis_py():
    assert r.pipeline().set("a", 1).incr("b").mget("a", "b").execute() == [True, 1, [b"1", b"1"]]
    lock = r.lock("lock", timeout=600)
    assert lock.acquire(blocking=False) and not r.lock("lock").acquire(blocking=False)
    assert lock.extend(600) and r.ttl("lock") > 600
    assert lock.reacquire() and 0 < r.ttl("lock") <= 600
    lock.release()
    assert not r.exists("lock")


def django_redis():
    django.conf.settings.configure(CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": url}})
    from django.core.cache import cache

    cache.set_many({"x": [1], "y": {"z": 2}, "n": 0}, 600)
    assert cache.get_many(["x", "y", "none"]) == {"x": [1], "y": {"z": 2}}
    together(4, 200, lambda: cache.incr("n"))
    assert cache.get("n") == 200 and 0 < cache.ttl("n") <= 600
    with cache.lock("guard"):
        cache.delete_many(["x", "y"])
    assert cache.delete_pattern("*") == 1


def flask_cache():
    cache = flask_caching.Cache(flask.Flask("app"), config={"CACHE_TYPE": "RedisCache", "CACHE_REDIS_URL": url})
    cache.set_many({"p": 1, "q": 2})
    assert cache.get_many("p", "q") == [1, 2]
    assert cache.clear() and cache.get("p") is None


def rate_limits():
    storage = limits.storage.storage_from_string(url)
    for strategy in limits.strategies.FixedWindowRateLimiter, limits.strategies.MovingWindowRateLimiter:
        limiter, rate = strategy(storage), limits.parse("25/hour")
        assert sum(together(4, 60, lambda: limiter.hit(rate, "ada"))) == 25
        reset, remaining = limiter.get_window_stats(rate, "ada")
        assert remaining == 0 and reset > time.time()
        assert storage.reset() == 1


for library in redis_py, django_redis, flask_cache, rate_limits:
    library()
print("passed")
