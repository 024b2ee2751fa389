#!/bin/sh
# Runs `dhtctl demo` on several hosts: those in HOSTS, as "IP=PREFIX;IP=PREFIX;…",
# or else three network namespaces on a bridge.
# usage: demo-multihost.sh DHTCTL [ARGUMENT…]
set -euf
PATH=$PATH:/usr/sbin:/sbin

if [ -n "${HOSTS:-}" ]; then
	dhtctl=$1
	shift
	IFS=';'
	for host in $HOSTS; do
		set -- "$@" --host "$host"
	done
	exec "$dhtctl" demo "$@"
fi

# The bridge and the names of the three live in namespaces of this script's own.
# So the machine's network is untouched, and the kernel removes it all when the
# last process ends, however that happens.
if [ "$1" != --inside ]; then
	private="unshare --net --mount"
	[ "$(id -u)" = 0 ] || private="$private --map-root-user"
	if ! command -v ip >/dev/null || ! $private true; then
		echo "Network namespaces need Linux, iproute2, and root or user namespaces. For real machines:" >&2
		echo "  make demo-multihost HOSTS='IP=ssh user@a;IP=ssh user@b;IP=ssh user@c'" >&2
		exit 1
	fi
	exec $private sh "$0" --inside "$@"
fi
dhtctl=$2
shift 2

names=/run/netns
[ -d $names ] || names=/run
mount -n -t tmpfs tmpfs $names
ip link add switch up type bridge
for i in 1 2 3; do
	ip netns add host$i
	ip link add port$i up master switch type veth peer name eth0 netns host$i
	ip -n host$i address add 192.0.2.$i/24 dev eth0
	ip -n host$i link set eth0 up
	ip -n host$i link set lo up
	set -- "$@" --host "192.0.2.$i=ip netns exec host$i"
done
exec "$dhtctl" demo "$@"
