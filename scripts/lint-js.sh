#!/bin/sh
# Checks the pages' scripts with eslint and tsc, and the tests' with eslint. npm installs both under .tools.
# The files in unchecked-js.txt predate these checks, and are left out.
set -eu
cd "$(dirname "$0")/.."
tools=.tools/js
unchecked=scripts/unchecked-js.txt

# These versions still run on Debian 12's Node.js.
npm install --silent --ignore-scripts --no-audit --no-fund --prefix $tools \
	eslint@9.39.1 @eslint/js@9.39.1 globals@16.5.0 typescript@5.9.3
cp scripts/eslint.config.mjs $tools/

# shellcheck disable=SC2046 # no name has a space
set -- $(printf '%s\n' internal/ui/*/page/*.js | grep -v -x -F -f $unchecked)
# shellcheck disable=SC2046
$tools/node_modules/.bin/eslint --config $tools/eslint.config.mjs "$@" scripts/*.mjs \
	$(printf '%s\n' test/system/testdata/redis/*.js | grep -v -x -F -f $unchecked)

# tsc also reports on the files that these import, so its findings are filtered. Indented lines continue a finding.
if ! found=$($tools/node_modules/.bin/tsc --allowJs --checkJs --noEmit --strict --skipLibCheck --pretty false --target es2023 --module esnext "$@"); then
	[ -n "$found" ] || exit 1
	if printf '%s\n' "$found" | awk -F '(' 'NR == FNR { skip[$0]; next } !/^ / { show = !($1 in skip) } show' $unchecked - | grep .; then
		exit 1
	fi
fi
