#!/bin/sh
# Copies the three programs from the folder BIN to PREFIX/bin, or, with no PREFIX,
# to where `go install` would put them.
# usage: install.sh BIN [PREFIX [DESTDIR]]
set -eu
from=$1 prefix=${2:-} destdir=${3:-} go=${GO:-go}

case $prefix in
"") dir=$("$go" env GOBIN) ;;
\~ | \~/*) dir=$HOME${prefix#\~}/bin ;; # not every shell expands PREFIX=~/.local
*) dir=${prefix%/}/bin ;;
esac
if [ -z "$dir" ]; then
	dir=$("$go" env GOPATH)
	[ "$("$go" env GOHOSTOS)" = windows ] || dir=${dir%%:*}
	dir=$dir/bin
fi

if ! mkdir -p "$destdir$dir" || [ ! -w "$destdir$dir" ]; then
	echo "cannot write to $destdir$dir; try: make install PREFIX=\$HOME/.local" >&2
	exit 1
fi
suffix=$("$go" env GOEXE)
for program in dhtserver dhtpeer dhtctl; do
	install -m 755 "$from/$program$suffix" "$destdir$dir/"
done
echo "installed dhtserver, dhtpeer and dhtctl in $destdir$dir"

if [ -z "$destdir" ]; then
	dir=$(cd "$dir" && pwd)
	case :$PATH: in
	*:"$dir":* | *:"$dir"/:*) ;;
	*) echo "$dir is not on your PATH; add it with: export PATH=\"$dir:\$PATH\"" ;;
	esac
fi
