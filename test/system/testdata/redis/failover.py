"""Holds a lock and spends a rate limit until a line comes on stdin. usage: python3 failover.py URL..."""

import itertools
import sys
import threading

import limits
import limits.storage
import limits.strategies
import redis

urls = sys.argv[1:]
rate = limits.parse("1000000/day")
stop = threading.Event()
turns, hits, faults = [], [], []
threading.excepthook = faults.append


def take_turns(r):
    for _ in itertools.takewhile(lambda _: not stop.is_set(), range(100_000)):
        with r.lock("lock", timeout=600, sleep=0.002):
            # Only the lock keeps this from losing a count.
            r.set("guarded", int(r.get("guarded") or 0) + 1)
            turns.append(1)


def spend(limiter):
    for _ in itertools.takewhile(lambda _: not stop.is_set(), range(100_000)):
        hits.append(limiter.hit(rate, "ada"))


storages = [limits.storage.storage_from_string(url) for url in urls]  # a limiter does not keep its storage alive
limiters = [limits.strategies.FixedWindowRateLimiter(storage) for storage in storages]
threads = [threading.Thread(target=spend, args=[limiter]) for limiter in limiters]
threads += [threading.Thread(target=take_turns, args=[redis.Redis.from_url(url)]) for url in urls]
for thread in threads:
    thread.start()
sys.stdin.readline()
stop.set()
for thread in threads:
    thread.join()

assert not faults, faults
assert int(redis.Redis.from_url(urls[0]).get("guarded")) == len(turns)
assert all(hits) and limiters[0].get_window_stats(rate, "ada")[1] == rate.amount - len(hits)
print("passed")
