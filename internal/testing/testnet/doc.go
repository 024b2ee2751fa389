// Package testnet builds networks out of Linux's namespaces, for the system tests and
// the benchmark. Nothing leads in or out of one, and the machine's own network is
// untouched. It needs root and iproute2. No program links it.
package testnet
