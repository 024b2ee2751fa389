<?php
// Keeps a session with phpredis, with locking on. usage: php sessions.php URL
function check($want, $got)
{
    if ($got !== $want) {
        throw new Exception("got " . var_export($got, true));
    }
}

$url = parse_url($argv[1]);
$database = (int) substr($url["path"], 1);
ini_set("session.save_handler", "redis");
ini_set("session.save_path", "tcp://$url[host]:$url[port]?auth=$url[pass]&database=$database");
ini_set("redis.session.locking_enabled", "1");
$redis = new Redis();
$redis->connect($url["host"], $url["port"]);
$redis->auth($url["pass"]);
$redis->select($database);

foreach ([1, 2] as $visits) {
    session_id("ada");
    session_start();
    check(1, $redis->exists("PHPREDIS_SESSION:ada_LOCK"));
    check($visits, $_SESSION["visits"] = ($_SESSION["visits"] ?? 0) + 1);
    session_write_close();
    check(0, $redis->exists("PHPREDIS_SESSION:ada_LOCK"));
}
echo "passed\n";
