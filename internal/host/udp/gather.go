package udp

// Callers that are answered together tend to ask again together. So while some of
// them have yet to run, new requests are left for the last of those to send, and
// share datagrams. No timer is involved, and a lone request is never held back.

// Waking is called, inside the loop, when a waiting caller is given its answer.
func (l *Loop) Waking() { l.waking.Add(1) }

// Awake is called by each such caller as soon as it runs. The last one sends from
// a new goroutine, which as a rule runs once that caller has asked again too.
func (l *Loop) Awake() {
	if l.waking.Add(-1) == 0 && l.unsent.Load() {
		l.waking.Add(1)
		go l.sendGathered()
	}
}

func (l *Loop) sendGathered() {
	l.Lock()
	l.waking.Add(-1)
	l.Unlock()
}

// UnlockGathering leaves the machine and returns true, if a caller that is waking
// will send what the command queued. Otherwise it does nothing.
func (l *Loop) UnlockGathering() bool {
	if l.unsent.Store(true); l.waking.Load() == 0 {
		return false
	}
	l.reader.recall()
	l.mu.Unlock()
	return true
}
