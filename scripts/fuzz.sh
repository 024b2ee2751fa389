#!/bin/sh
# Runs each fuzz test in turn, because `go test -fuzz` takes only one.
# usage: fuzz.sh TIME-FOR-EACH
set -eu
go=${GO:-go}

for file in $(grep -rl --include '*_test.go' '^func Fuzz' cmd internal pkg); do
	for name in $(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p' "$file"); do
		echo "$name in ${file%/*}"
		"$go" test "./${file%/*}" -run '^$' -fuzz "^$name\$" -fuzztime "$1"
	done
done
