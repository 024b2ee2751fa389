package main

// These faults break the rules of replacing a table, restoring a dump and guarding a file.
var _ = plant([]mutant{
	{"a failed load does not take the table's place", "pkg/client/replace.go", "written, failure := fill(view, table)\n\tif failure == nil {", "written, failure := fill(view, table)\n\tif true {", test{"./pkg/client", "TestAFailedReplacement"}},
	{"a file's condition holds when the upload ends", "pkg/client/files.go", "if failure := allows.check(name, m); failure != nil {\n\t\t\treturn failure\n\t\t}\n\t\tm.RetireCurrent()\n\t\tm.Current", "m.RetireCurrent()\n\t\tm.Current", test{"./internal/ui/web", "TestAFileStoredDuring"}},
	{"restored versions leave a margin", "internal/dump/restore.go", "ended+margin+1", "ended+1", test{"./internal/dump", "TestVersionsGivenOutAfter"}},
})
