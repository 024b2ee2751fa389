// Package wiretest holds only tests. They check docs/wire.md and the Wireshark
// dissector against running programs. Their client follows that page,
// and must not import any package of this module.
package wiretest
