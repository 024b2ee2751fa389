// Runs session, cache, lock and rate-limit libraries with their defaults. usage: node node-libraries.js URL
import assert from "node:assert/strict";
import KeyvRedis from "@keyv/redis";
import { RedisStore as SessionStore } from "connect-redis";
import Redis from "ioredis";
import Keyv from "keyv";
import { RedisStore as LimitStore } from "rate-limit-redis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { createClient } from "redis";
import Redlock from "redlock";

const url = process.argv[2];
const ioredis = new Redis(url);
const nodeRedis = await createClient({ url }).connect();
const times = (n, work) => Array.from({ length: n }, work);

const sessions = new SessionStore({ client: nodeRedis });
await sessions.set("one", { cookie: {}, user: "ada" });
await sessions.set("two", { cookie: {}, user: "bob" });
await sessions.touch("one", { cookie: {} });
assert.deepEqual((await sessions.all()).map((session) => session.user).sort(), ["ada", "bob"]);
await sessions.clear();
assert.equal(await sessions.length(), 0);

const keyv = new Keyv({ store: new KeyvRedis(url) });
await keyv.setMany([
  { key: "a", value: 1 },
  { key: "b", value: 2, ttl: 600000 },
  { key: "c", value: 3 },
]);
assert.deepEqual(await keyv.get(["a", "b", "c"]), [1, 2, 3]);
await keyv.deleteMany(["a", "b"]);
assert.deepEqual(await keyv.hasMany(["a", "b", "c"]), [false, false, true]);
await keyv.disconnect();

const redlock = new Redlock([ioredis], { retryCount: 0 });
const lock = await redlock.lock(["left", "right"], 600000);
await assert.rejects(redlock.lock("right", 1000), { name: "LockError" });
await (await lock.extend(900000)).unlock();
assert.equal(await ioredis.exists("left", "right"), 0);

const flexible = new RateLimiterRedis({ storeClient: ioredis, points: 25, duration: 600 });
const outcomes = await Promise.allSettled(times(100, () => flexible.consume("ada")));
assert.equal(outcomes.filter((outcome) => outcome.status === "fulfilled").length, 25);
assert.equal((await flexible.get("ada")).consumedPoints, 100);

const limits = new LimitStore({ sendCommand: (...args) => nodeRedis.sendCommand(args) });
await limits.init({ windowMs: 600000 });
await Promise.all(times(50, () => limits.increment("ada")));
await limits.decrement("ada");
assert.equal((await limits.get("ada")).totalHits, 49);

await Promise.all([ioredis.quit(), nodeRedis.close()]);
console.log("passed");
