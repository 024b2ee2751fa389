//go:build !linux

package memtable

func preferHugePages([]byte) {}
