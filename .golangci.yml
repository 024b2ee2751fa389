version: "2"

run:
  build-tags: [system]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - durationcheck
    - gocheckcompilerdirectives
    - nolintlint
    - unconvert
    - wastedassign

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
