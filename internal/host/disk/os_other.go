//go:build !linux

package disk

import "os"

func syncData(file *os.File) error { return file.Sync() }

func allocate(file *os.File, offset, size int64) error { return writeZeros(file, offset, size) }
