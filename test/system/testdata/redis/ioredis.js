// Uses a gateway as an application would. usage: node ioredis.js URL
import assert from "node:assert/strict";
import Redis from "ioredis";

const redis = new Redis(process.argv[2]);
await redis.flushdb();

const bytes = Buffer.from([0, 255, 13, 10]);
assert.equal(await redis.set(bytes, bytes, "PX", 600000), "OK");
assert.deepEqual(await redis.getBuffer(bytes), bytes);
assert.equal(await redis.del(bytes), 1);

const pipeline = redis.pipeline();
for (let i = 0; i < 200; i++) pipeline.incr(`n${i % 2}`);
assert.deepEqual((await pipeline.exec()).at(-1), [null, 100]);

await redis.hset("user", { name: "Ada" });
assert.deepEqual({ ...(await redis.hgetall("user")) }, { name: "Ada" });
assert.deepEqual(await redis.multi().hincrby("user", "visits", 2).persist("user").exec(), [[null, 2], [null, 0]]);
assert.deepEqual(await redis.multi().incr("n0").incr("n1").exec(), [[null, 101], [null, 101]]);
assert.deepEqual((await redis.scanStream({ match: "n*" }).toArray()).flat().sort(), ["n0", "n1"]);
await redis.quit();
console.log("passed");
