#!/bin/sh
# Builds the programs for Windows, and runs the demo and the exercise under wine.
# On Debian it needs the packages wine, wine64 and binutils-mingw-w64-x86-64.
set -eu
go=${GO:-go}

for tool in wine wineserver x86_64-w64-mingw32-as x86_64-w64-mingw32-ld; do
	command -v $tool >/dev/null || {
		echo "$tool is missing; on Debian: apt-get install wine wine64 binutils-mingw-w64-x86-64" >&2
		exit 1
	}
done

work=$(mktemp -d)
# This wine has a folder of its own, and does not offer to download Mono or Gecko.
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES='mscoree=;mshtml='
trap 'wineserver -k || true; wineserver -w; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM

# Wine 8 lacks two things that Go needs, so each gets a stand-in.
# First, it refuses the socket option SIO_UDP_NETRESET. This build ignores that.
source=$("$go" env GOROOT)/src/net/fd_windows.go
sed '/SIO_UDP_NETRESET/s/err = /_ = /' "$source" >"$work/fd_windows.go"
printf '{"Replace": {"%s": "%s"}}\n' "$source" "$work/fd_windows.go" >"$work/overlay.json"
GOOS=windows GOARCH=amd64 "$go" build -overlay "$work/overlay.json" -o "$work/bin/" ./cmd/... ./exercise/solution

# Second, it has no ProcessPrng. This DLL forwards that to RtlGenRandom, which takes the same arguments.
cd "$work"
printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >prng.def
x86_64-w64-mingw32-as -o empty.o /dev/null
wine wineboot --init >/dev/null 2>&1
system=$WINEPREFIX/drive_c/windows/system32
[ -e "$system/bcryptprimitives.dll" ] || x86_64-w64-mingw32-ld --shared --entry 0 -o "$system/bcryptprimitives.dll" empty.o prng.def

cd bin
wine dhtctl.exe demo
wine dhtctl.exe demo --overlay chord --trace-file demo.jsonl
wine dhtctl.exe diagram demo.jsonl -o demo.pdf
for role in server peer; do
	wine dhtctl.exe exercise $role -- '.\solution.exe' $role
done
