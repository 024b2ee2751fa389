// Package hugepage asks the kernel for huge pages on behalf of a peer's store, which
// makes no system calls itself.
package hugepage
