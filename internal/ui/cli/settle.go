package cli

import "runtime"

// Settle collects the garbage of a program's start. Its first requests then meet no
// collection, and reuse pages that are in memory already.
func Settle() { runtime.GC() }
