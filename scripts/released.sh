#!/bin/sh
# Prints the folder that holds the released source, and takes it from git if need be.
set -eu
commit=77768c0993b18e9ca6993b6c10fc7fe810cc53e8

cd "$(dirname "$0")/.."
tree=$PWD/.tools/released-$commit
if [ ! -d "$tree" ]; then
	git cat-file -e "$commit" 2>/dev/null || {
		echo "this needs a clone with the released commit $commit; in a shallow one, run: git fetch --unshallow" >&2
		exit 1
	}
	mkdir -p .tools
	part=$(mktemp -d "$tree.XXXXXX")
	trap 'rm -rf "$part"' EXIT
	git archive "$commit" | tar -x -C "$part"
	[ -d "$tree" ] || mv "$part" "$tree"
fi
echo "$tree"
