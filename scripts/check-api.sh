#!/bin/sh
# Fails if code that compiles against the latest release of pkg/... could fail to compile against
# today's, or against that of the tree named as the argument.
set -eu
go=${GO:-go}
version=v0.0.0-20261211212107-2c960c75c82f

root=$(cd "$(dirname "$0")/.." && pwd)
today=${1:-$root}
released=$(sh "$root/scripts/released.sh" latest)
apidiff=$root/.tools/apidiff-$version/apidiff
[ -x "$apidiff" ] || GOBIN=${apidiff%/*} "$go" install "golang.org/x/exp/cmd/apidiff@$version"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
status=0
for folder in "$released"/pkg/*/; do
	package=pkg/$(basename "$folder")
	(cd "$released" && "$apidiff" -w "$work/api" "./$package")
	(cd "$today" && "$apidiff" -incompatible "$work/api" "./$package") >"$work/changes"
	# Nobody outside can name a type under internal/, so its path is no part of the API.
	awk -v package="$package" '
		{
			bare = $0
			gsub(/github\.com\/ringdht\/ringdht\/internal\/[a-z0-9\/]+\./, "internal.", bare)
			if (sub(/^.*: changed from /, "", bare) && split(bare, side, " to ") == 2 && side[1] == side[2]) next
			print package " " $0
			broken = 1
		}
		END { exit broken }' "$work/changes" >&2 || status=1
done
if [ $status = 0 ]; then
	echo "the released API still holds"
else
	echo "these changes break programs written for the release; add beside the old instead" >&2
fi
exit $status
