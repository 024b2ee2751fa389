package main

const gateway = "internal/ui/resp/"

func gatewayTest(name string) test { return test{"./" + gateway, name} }

// These faults break the rules of the Redis gateway.
var _ = plant([]mutant{
	{"a view is committed only if its records are as they were read", gateway + "commit.go", "\t\tif !e.blind {", "\t\tif false {", gatewayTest("TestAScriptThatStartsOver")},
	{"a watch sees the earlier jobs of its group", gateway + "transaction.go", " || e.changed || e.retimed {", " {", gatewayTest("TestGroups/a_watch")},
	{"a script that is stopped changes nothing", gateway + "interpreter.go", "v.fail(scriptStopped(fmt", "out.refuse(refusal(fmt", gatewayTest("TestGroups/a_job_that_fails")},
	{"a script cannot change the libraries", gateway + "sandbox/guards.go", "if t.Metatable == m.frozen || t == m.env {", "if t == m.env {", test{"./" + gateway + "sandbox", "TestARunLeavesNothing"}},
})
