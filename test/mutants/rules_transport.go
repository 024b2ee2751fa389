package main

// These faults break the bounds that keep a process alive in a burst.
var _ = plant([]mutant{
	{"a large reply is refused before it takes memory", "internal/core/transport/replies.go", "e.fits(l, size, maxLargeReplyBytes)", "true",
		test{"./internal/core/transport", "TestAGreedyReader"}},
})
