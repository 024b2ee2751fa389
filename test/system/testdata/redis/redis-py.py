"""Uses a gateway as an application would. usage: python3 redis-py.py URL"""

import sys

import redis

r = redis.Redis.from_url(sys.argv[1], client_name="tests")
r.flushdb()

assert r.set("session", b"\x00\xff", ex=600, nx=True)
assert r.set("session", "other", nx=True) is None
assert r.getex("session", persist=True) == b"\x00\xff"
assert r.ttl("session") == -1
assert r.incrbyfloat("price", 0.1) == 0.1
assert r.hset("user", mapping={"name": "Ada", "born": 1815}) == 2
assert r.hgetall("user") == {b"name": b"Ada", b"born": b"1815"}


def double(pipe):
    n = int(pipe.get("n"))
    pipe.multi()
    pipe.set("n", 2 * n)


r.set("n", 21)
r.transaction(double, "n")
assert r.get("n") == b"42"

# This client sends all of a pipeline before it reads, and the replies outgrow the socket.
value = b"v" * 10_000
pipe = r.pipeline(transaction=False)
for i in range(1500):
    pipe.set(f"big:{i}", value).get(f"big:{i}")
assert pipe.execute() == [True, value] * 1500
assert len(set(r.scan_iter("big:*", count=500))) == 1500
assert r.info()["redis_mode"] == "standalone"
assert r.command()["mset"]["step_count"] == 2
print("passed")
