package transport

// RTT estimates a round-trip time from samples, with the weights of RFC 6298.
type RTT struct {
	smoothed, variance Time
}

// Sample adds a measurement.
func (r *RTT) Sample(d Time) {
	d = max(d, 1)
	if r.smoothed == 0 {
		*r = RTT{smoothed: d, variance: d / 2}
		return
	}
	r.variance += ((r.smoothed - d).Abs() - r.variance) / 4
	r.smoothed += (d - r.smoothed) / 8
}

// Timeout is how long to wait for an answer after so many tries have failed.
func (r *RTT) Timeout(tries int) Time {
	base := initialRTO
	if r.smoothed > 0 {
		base = max(minRTO, r.smoothed+4*r.variance+ackDelay)
	}
	return max(base, min(base<<min(tries, 8), maxBackoff))
}
