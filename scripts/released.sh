#!/bin/sh
# Prints the folder that holds the source of a release, and takes it from git if need be.
set -eu
case ${1:-} in
first) commit=77768c0993b18e9ca6993b6c10fc7fe810cc53e8 ;;
second) commit=657f1796b49ffae310686356842c2f26a982ace4 ;;
third) commit=a4d00360bce2b69916b6dafe85bc451d438d1629 ;;
latest) commit=4cf07e4d43f9f39d0c08075c1c554b0e4db4ee08 ;;
*)
	echo "usage: released.sh first|second|third|latest" >&2
	exit 2
	;;
esac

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
