-- One script a line, where a return symbol is a new line. KEYS is k1 and k2, and ARGV is 7 and text.
-- Conversions
return {KEYS[1], KEYS[2], ARGV[1], ARGV[2], #KEYS, #ARGV, ARGV[1] + 1}
return {1.9, -1.9, 1e30, true, false, {ok = "a\r\nb"}, {err = "MY fault"}, {}, {{1}}, nil, 5}
return {{double = 1.5}, {double = 1/0}, {map = {a = 1}}, {set = {a = 1}}, {big_number = "12"}, {verbatim_string = {format = "md", string = "a"}}}
redis.setresp(3) return {true, false, redis.call("get", "missing") == nil}
redis.setresp(3) redis.call("hset", "h", "f", "v") redis.call("sadd", "s", "m") return {redis.call("hgetall", "h"), redis.call("smembers", "s"), redis.call("hgetall", "missing")}
return function() end
redis.call("mset", "a", 0.1, "b", 1e15, "c", 1e17, "d", -0.0, "e", 1700000000123.5) return redis.call("mget", "a", "b", "c", "e", "missing")
return {redis.status_reply("FINE"), redis.error_reply("x"), redis.error_reply("-MY x"), redis.status_reply(1), redis.error_reply()}
return {redis.sha1hex(""), redis.sha1hex(12), redis.replicate_commands(), redis.LOG_WARNING, redis.REDIS_VERSION:sub(1, 3), redis.log(redis.LOG_DEBUG, "x")}
return #redis.call("time")
redis.call("select", 3) redis.call("set", "there", 1) return {redis.call("keys", "*"), redis.call("dbsize"), redis.call("scan", 0), redis.call("randomkey")}
return redis.call("exists", "there")
redis.call("select", 3) redis.call("del", "there") return {redis.call("keys", "*"), redis.call("dbsize")}
redis.call("del", "l") redis.call("rpush", "l", 10, 9, -1.5, "") redis.call("mset", "w10", 1, "w9", 3) return {redis.call("sort", "l"), redis.call("sort", "l", "by", "w*", "desc", "get", "w*", "get", "#"), redis.pcall("sort", "l", "by", "w*", "alpha", "limit", 2, 2), redis.call("rpush", "l", "x"), redis.pcall("sort", "l")}
-- Errors
redis.call("set", KEYS[1], "x") ⏎ return redis.call("incr", KEYS[1])
redis.call("set", KEYS[2], "kept") error("boom")
return redis.call("get", KEYS[2])
return {redis.pcall("incr", KEYS[1]), redis.pcall("nosuch"), redis.pcall("get"), redis.pcall(), redis.pcall("get", {}), redis.pcall("multi"), redis.pcall("eval", "", 0)}
local function f() ⏎ error({err = "MY fault"}) ⏎ end ⏎ f()
error()
error("bare", 0)
assert(false, "100% wrong")
return x
x = 1
function f() end
redis = nil
redis.call = nil
function string.mine() end
getmetatable("").__index = nil
rawset(_G, "x", 1) -- fails
setmetatable(_G, {}) -- fails
table.insert(math, 1) -- fails
return os.getenv("HOME")
return io
return dofile("/dev/null")
return require("os")
return redis.setresp(4)
return redis.sha1hex()
return redis.log(1)
return ( -- fails
return 1 + {} -- fails
return (nil).x -- fails
local t t.x = 1 -- fails
local t = {} t[nil] = 1 -- fails
return "a" .. {} -- fails
local function f() return 1 + f() end return f() -- fails
#!lua flags=no-writes ⏎ return redis.call("set", "a", 1)
#!lua flags=allow-oom ⏎ return 1
#!x ⏎ return 1
#!lua flags=a ⏎ return 1
#!lua a=b ⏎ return 1
-- The language
local a, b = 1, 2 a, b = b, a local t, i = {}, 1 i, t[i], t.x = 2, 3 return {a, b, i, t[1], t.x == nil}
local t = {} function t.f(x) return x end function t:g(x) return self.f(x) + 1 end return t:g(1)
local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end return fib(15)
local n = 0 local function add() n = n + 1 end pcall(error) add() pcall(function() add() pcall(error) add() error() end) add() return n
local f pcall(function() local kept = 5 f = function() return kept end error() end) return f()
local sum = 0 for i = "1", ARGV[1], "2" do sum = sum + i end return sum
local function two() return 1, 2 end local function again() return two() end local t = {} t[1] = two() return {#{again()}, #{two(), two()}, #t, "x" .. two(), select("#", again()), #{(two())}}
local function count(...) local t = {...} return #t, select(2, ...) end return {count(1, 2, 3)}
local log = {} local t = setmetatable({}, {__newindex = function(t, k, v) rawset(t, k, v * 2) end, __index = function(_, k) return k end}) t.a = 2 t.a = t.a + 1 return {t.a, t.b}
local store = {} local t = setmetatable({}, {__newindex = store}) t.a = 1 return {store.a, rawget(t, "a") == nil}
local t = setmetatable({}, {__concat = function(a, b) return "joined" end, __tostring = function() return "shown" end, __call = function(_, x) return x end}) return {1 .. t, "a" .. "b" .. t .. "c" .. 1, tostring(t), t(3), select(2, pcall(t, 4))}
return {xpcall(function() error("x", 0) end, function(e) return e .. "!" end)}
local t = {[3] = "c", "a", "b", [1700000000] = "far", [2.5] = "half", x = 1} local n = 0 for _ in pairs(t) do n = n + 1 end return {#t, t[1700000000], t[2.5], n}
local t = {} repeat local i = #t + 1 t[i] = i until i == 3 while true do break end return t
return {loadstring("return 1 + ...")(2), loadstring("(") == nil}
return {tostring(1 / 3), tostring(1e15), tostring(1e14), tostring(2^53), tostring(-0.5), 1700000000123.456 .. "", tostring(1 / 0), tostring(math.huge), tostring(nil), 7 % -3, -7 % 3, 2^10}
return {tonumber("1e3"), tonumber(" 0x10 "), tonumber("010"), tonumber("z", 36), tonumber("ff", 16), tonumber("") == nil, tonumber("1 2") == nil, tonumber(false) == nil, tonumber("5."), tonumber(nil) == nil}
return {math.floor("2.7"), math.ceil(-2.5), math.max(1, ARGV[1]), math.min(3, 2), math.abs(-3), math.fmod(7, 3), math.pow(2, 3), math.sqrt(16), math.modf(3.5)}
return {"010" + 0, 1 * "010", -"010", 010, math.max("010", 9), "7" % "4", "2" ^ 3, "9" / 2 - "0x1", "1" + setmetatable({}, {__add = function() return 5 end})}
return "x" + 1 -- fails
local a, b, c = 1, 2 local function f() return a, b end a, b, c = b, f() local x = a and b or c local t = {f(), f()} return {a, b, c, x, #t, not a == b, a < b and "less" or "more"}
local fs = {} for i = 1, 3 do local j = i * 2 fs[i] = function() j = j + 1 return i + j end end return {fs[1](), fs[1](), fs[3]()}
local t = {a = 1, b = 2, 3, 4} for k in pairs(t) do t[k] = nil end return next(t) == nil
math.randomseed(42) return {math.random(100), math.random(5, 10), tostring(math.random())}
-- table
local t = {3, 1, 2} table.insert(t, 4) table.insert(t, 1, 5) local last, first = table.remove(t), table.remove(t, 1) table.sort(t) return {last, first, table.concat(t, ","), table.getn(t), table.maxn({[7] = 1}), table.remove({}) == nil}
local t = {"b", "a", "c"} table.sort(t, function(a, b) return a > b end) return {table.concat(t), table.concat({1, 2.5, 3}, " ", 2), table.concat({}), unpack(t, 2, 3)}
local t = {} for i = 1, 20000 do t[#t + 1] = i end return #table.concat(t)
local t = {1, 2, 3} t[3] = nil table.insert(t, 9) t[#t] = nil table.remove(t) t[#t + 1] = 7 return t
return table.concat({{}}) -- fails
local t = {} for i = 1, 9000 do t[i] = i end return unpack(t) -- fails
local sum = 0 table.foreach({a = 1, 2}, function(_, v) sum = sum + v end) return {sum, table.foreachi({5, 6, 7}, function(i, v) if v == 6 then return i end end)}
-- string
return {("abc"):upper(), ("\255Ab"):lower(), ("abc"):reverse(), ("ab"):rep(3), ("x"):rep(-1), ("abc"):len(), ("abc"):byte(), string.char(104, 105), ("abc"):byte(-2, 10)}
return {("hello"):sub(2, -2), ("hello"):sub(-3), ("hello"):sub(0), ("hello"):sub(4, 2), ("hello"):sub(-100, 100), string.sub(12345, "2", 3)}
return string.format("%d %5d %-5d| %05d %+d %i %x %X %o %c %%", 1, 2, 3, 4, 5, "6", 255, 255, 8, 65)
return string.format("%s %5s %-5s| %.2s %s %q", "a", "b", "c", "def", 1.5, "a\"\n\0")
return string.format("%f %.2f %.0f %e %g %g %.14g %10.3f %d", 1.5, 2.345, 1700000000123, 12345.678, 0.0001, 1e20, 0.1, 3.14159, 3.9)
return string.format("%d", "x") -- fails
return string.format("%y", 1) -- fails
return string.format("%100d", 1) -- fails
return {{("hello world"):find("o w")}, {("a.b"):find(".", 1, true)}, {("hello"):find("l+")}, {("hello"):find("(h)(.)")}, {("abc"):find("", 10)}, {("abc"):find("b", -1)}}
return {("key:12:x"):match("^(%a+):(%d+):(.-)$")}
return {("  pad "):match("^%s*(.-)%s*$"), ("f(a(b)c)d"):match("%b()"), ("THE (quick) fox"):match("%f[%a]%l+"), ("abab"):match("(ab)%1"), ("abc"):match("()b()")}
return {("a-b]"):match("[%a-]+"), ("a]"):match("[]a]+"), ("abc1"):match("[^%d]+"), ("x^"):match("[x^]+"), ("09af"):match("%x+"), ("a$b"):match("a$b"), ("ab"):match("a?c?b"), ("A_!"):match("%u%p%W")}
local t = {} for k, v in ("a=1, b=2"):gmatch("(%w+)=(%w+)") do t[#t + 1] = k .. v end for w in ("a,,b"):gmatch("[^,]*") do t[#t + 1] = w end return t
return {{("hello"):gsub("l", "L")}, {("hello"):gsub("", "-")}, {("abc"):gsub("%w", "%0%0", 2)}, {("ab"):gsub("(a)(b)", "%2%1%%")}, {("aaa"):gsub("^a", 1)}, {("abc"):gsub("b*", "X")}}
return {{("$a $b"):gsub("%$(%w)", {a = 1})}, {("abc"):gsub(".", function(c) if c ~= "b" then return c:byte() end end)}}
return ("a"):find("[a") -- fails
return ("a"):find("(a") -- fails
return ("a"):gsub("a", "%2") -- fails
-- bit
return {bit.band(0xff, 0x0f, 7), bit.bor(1, 2), bit.bxor(3, 1), bit.bnot(0), bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-256, 4), bit.rol(0x80000001, 1), bit.ror(1, 1), bit.bswap(0x01020304), bit.tobit(2^32 + 5), bit.tobit(-1.5)}
return {bit.tohex(255), bit.tohex(255, -4), bit.tohex(-1, 2), bit.lshift(1, 33)}
-- cjson
return {cjson.encode({1, 2, {}, "a/\127\n\255", 1e100, 0.1, true, cjson.null}), cjson.encode({a = {b = {1}}}), cjson.encode({[1] = 1, [3] = 3}), cjson.encode({[1.5] = 1}), cjson.encode("x"), cjson.encode(nil), cjson.encode(1700000000123456)}
local v = cjson.decode(' {"a": [1, 2.5e1, null, -3], "b": {"c": "\\u00e9\\ud83d\\ude00\\n\\/ "}, "d": false} ') return {v.a[2], #v.a, v.a[3] == cjson.null, v.b.c, v.d == false, cjson.decode("12"), #cjson.decode("[]")}
return cjson.encode({[100] = 1})
return cjson.encode(0 / 0)
return cjson.encode({f = type})
local t = {} t[1] = t return cjson.encode(t)
return cjson.decode("{")
return cjson.decode("[1,]")
return cjson.decode("[1 2]")
return cjson.decode('{"a" 1}')
return cjson.decode("1 x")
return cjson.decode("")
return cjson.decode('"a') -- fails
return cjson.decode('"\\x"') -- fails
return cjson.decode('"\\ud83d"') -- fails
return cjson.decode(("["):rep(2000))
