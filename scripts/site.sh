#!/bin/sh
# Writes the lessons as static files: the page of dhtctl play, and the simulator as WebAssembly.
# Usage: site.sh FOLDER
set -eu
mkdir -p "${1:?name the folder to write}"
site=$(cd "$1" && pwd)
go=${GO:-go}
cd "$(dirname "$0")/.."

for app in web play; do
	mkdir -p "$site/$app/page"
	cp internal/ui/$app/page/*.js internal/ui/$app/page/*.css "$site/$app/page/"
done
cp internal/ui/web/page/icon.svg "$site/web/page/"
cp LICENSE "$site/LICENSE.txt"
cp data/README.md "$site/DATA.txt"
sed 's/name="simulator" content="server"/name="simulator" content="worker"/' internal/ui/play/page/index.html >"$site/index.html"

# The worker unpacks the module itself, for many web hosts do not compress that type. Without
# inlining it is smaller by a margin that keeps the site under 5 MB.
GOOS=js GOARCH=wasm "$go" build -trimpath -gcflags all=-l -ldflags '-s -w' -o "$site/play/simulator.wasm" ./internal/ui/play/wasm
gzip -9 -n -f "$site/play/simulator.wasm"
cat "$("$go" env GOROOT)/lib/wasm/wasm_exec.js" >"$site/play/wasm_exec.js"
echo "the site is in $1; copy that folder to any web host"
