package chaos

import (
	"fmt"
	"time"
)

// What a request may wait on chord, when no datagram is lost.
const (
	// switchWait is for a join, a leave or any other change that an operator asks for.
	switchWait = 500 * time.Millisecond
	// repairWait is for a death, beyond the time that it takes to be noticed.
	repairWait = 400 * time.Millisecond
	// trips counts the messages that follow each other in a change and a retried request.
	trips = 20
)

// calm is an episode with one change or one death, in which nobody may wait for long.
func (f *faults) calm() error {
	c, network := f.clients, f.Network
	f.Network.Loss = 0
	f.pass(time.Second)
	name, bound := "a change", switchWait
	if f.View().Backups > 0 && f.dice.Chance(0.25) {
		name, bound = "a death", f.Timing().FailAfter*1000/(1000-maxDrift)+repairWait
		h := pick(f.dice, f.members()...)
		h.Notef("it dies with its disk")
		h.Wipe()
		f.After(3*time.Second, h.Start)
	} else {
		f.change(f.View().Backups > 0)
	}
	if bound += trips * network.MaxDelay; f.bulky {
		bound += trips / 2 * linkQueue
	}
	c.longestWait, c.since = 0, f.Now()
	f.pass(300 * time.Millisecond)
	healed := f.poll(healDeadline, f.staysSettled)
	c.since, f.Network = never, network
	switch {
	case !healed:
		return f.notHealed(name + " in calm weather")
	case c.longestWait > bound:
		return fmt.Errorf("a request waited for %s after %s, where %s are allowed", c.longestWait, name, bound)
	}
	return nil
}
