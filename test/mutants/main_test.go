package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// Whoever changes the line that keeps a rule learns of its mutant without running them all.
func TestEveryMutantHasItsLine(t *testing.T) {
	_, err := plantAll("../..", mutants)
	assert.NoError(t, err)
}
