#!/bin/sh
# Runs the tests that exist only under the build tag `system`, and no others.
# Packages take turns, because these tests have deadlines and start many processes.
# Arguments are passed on to `go test`.
set -eu
go=${GO:-go}

test_files() {
	"$go" list "$@" -f '{{range .TestGoFiles}}{{$.Dir}}/{{.}}
{{end}}{{range .XTestGoFiles}}{{$.Dir}}/{{.}}
{{end}}' ./...
}

tagged=$(test_files -tags system)
plain=$(test_files)
files=$(printf '%s\n' "$tagged" | grep -vxF -e "$plain") || {
	echo "no test with the tag system can run on this platform" >&2
	exit 1
}

status=0
IFS='
'
set -f
for dir in $(printf '%s\n' "$files" | sed 's|/[^/]*$||' | sort -u); do
	names=$(for file in $files; do
		[ "${file%/*}" != "$dir" ] || sed -n 's/^func \(Test[A-Za-z0-9_]*\)(.*testing\.T).*/\1/p' "$file"
	done | paste -sd '|' -)
	[ -z "$names" ] || "$go" test -tags system -count 1 -parallel 4 -timeout 15m -run "^($names)\$" "$dir" "$@" || status=1
done
exit $status
