// Uses a gateway as an application would. usage: node node-redis.js URL
import assert from "node:assert/strict";
import { createClient, WatchError } from "redis";

for (const RESP of [2, 3]) {
  const redis = await createClient({ url: process.argv[2], RESP }).connect();
  const other = await redis.duplicate().connect();
  await redis.flushDb();

  assert.equal(await redis.set("session", "ada", { expiration: { type: "EX", value: 600 }, condition: "NX" }), "OK");
  assert.equal(await redis.set("session", "bob", { condition: "NX" }), null);
  assert.ok((await redis.ttl("session")) > 500);
  assert.deepEqual(await redis.mGet(["session", "none"]), ["ada", null]);
  assert.deepEqual(await Promise.all([redis.incr("n"), redis.incr("n"), redis.get("n")]), [1, 2, "2"]);
  await redis.hSet("user", { name: "Ada", born: "1815" });
  assert.deepEqual({ ...(await redis.hGetAll("user")) }, { name: "Ada", born: "1815" });
  assert.deepEqual(await redis.multi().incr("n").expire("n", 600).exec(), [3, 1]);

  await redis.watch("n");
  await other.incr("n");
  await assert.rejects(redis.multi().set("n", "0").exec(), WatchError);
  await assert.rejects(redis.blPop("list", 0), /has no blocking pops/);

  const keys = [];
  for await (const page of redis.scanIterator({ COUNT: 2 })) keys.push(...page);
  assert.deepEqual(keys.sort(), ["n", "session", "user"]);
  await Promise.all([redis.close(), other.close()]);
}
console.log("passed");
