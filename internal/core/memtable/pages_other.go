//go:build !linux

package memtable

func faultInHugePage([]byte) {}
