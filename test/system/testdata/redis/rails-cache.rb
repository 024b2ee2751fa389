# Runs Rails's cache, on redis-rb, with its defaults. usage: ruby rails-cache.rb URL
require "active_support"
require "active_support/cache"
require "active_support/notifications"

def check(want, got)
  raise "got #{got.inspect}, not #{want.inspect}" unless got == want
end

cache = ActiveSupport::Cache.lookup_store(:redis_cache_store, url: ARGV[0], error_handler: ->(exception:, **) { raise exception })
cache.write_multi({ "a" => [1], "b" => "two" })
check({ "a" => [1], "b" => "two" }, cache.read_multi("a", "b", "none"))
check(3, cache.fetch("c", expires_in: 600) { 3 })
check([1, 2], Array.new(2) { cache.increment("n", 1, expires_in: 600) })
cache.delete_matched("[ab]")
check({ "c" => 3 }, cache.read_multi("a", "b", "c"))
puts "passed"
