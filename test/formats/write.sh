#!/bin/sh
# Writes testdata/formatN.tar.gz with the programs of this tree, where N is the
# format that they write. Once a format is released, its archive must not change.
# It needs the UDP ports 24100 to 24102 on 127.0.0.1.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
pids=
stop() {
	# shellcheck disable=SC2086 # a list
	[ -z "$pids" ] || kill -KILL $pids
	wait
	pids=
}
trap 'stop; rm -rf "$work"' EXIT
(cd "$here/../.." && go build -o "$work/" ./cmd/...)
cd "$work"

ctl() { ./dhtctl --server 127.0.0.1:24100 "$@"; }
soon() {
	for _ in $(seq 100); do
		"$@" && return
		sleep 0.2
	done
	return 1
}
peer() {
	./dhtpeer 127.0.0.1 24100 --register "$1,127.0.0.1,$2" --data-dir "$1" --trace off </dev/null >"$1.out" &
	pids="$pids $!"
	soon grep -q SUCCESS "$1.out"
}

./dhtserver 24100 --bind 127.0.0.1 --state-dir server --trace off </dev/null >server.out &
pids=$!
soon grep -q listening server.out
peer alice 24101
peer bob 24102
ctl setup-dht 2 --overlay chord

ctl put Atlantis "Short Name=Lost"
ctl delete Canada
ctl --table notes put today "value=buy milk"
yes "around the ring" | head -n 8750 >poem.txt
ctl store-file poem.txt
ctl create-table cache --bytes
ctl --table cache put " spaced " value=kept --ttl 1000000h
stop

format=$(sed -n 's/^ringdht format //p' alice/FORMAT)
tar --owner=0 --group=0 --numeric-owner -czf "$here/testdata/format$format.tar.gz" server alice bob
