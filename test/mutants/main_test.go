package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// Whoever changes the line that keeps a rule learns of its mutant without running them all.
func TestEveryMutantHasItsLine(t *testing.T) {
	for _, m := range mutants {
		_, err := m.source("../..")
		assert.NoError(t, err, m.rule)
	}
}
