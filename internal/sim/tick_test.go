package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestACoarseClockDoesNotSlowATransfer(t *testing.T) {
	const chunks = 80
	for _, l := range []line{{100 * Mbit, 40 * ms, 20 * ms}, nearLine} {
		var took [2][2]time.Duration
		for i, tick := range []time.Duration{0, WindowsTick} {
			f := quiet(t, 3, 0)
			l.connect(f.client)
			for _, h := range f.Hosts() {
				h.SetTick(tick)
			}
			took[i] = [2]time.Duration{f.transfer(true, chunks), f.transfer(false, chunks)}
		}
		assert.Less(t, took[1][0], took[0][0]*3/2, "up %v", l)
		assert.Less(t, took[1][1], took[0][1]*3/2, "down %v", l)
	}
}

func TestACoarseClockCausesNoRetransmissionOnAQuietNetwork(t *testing.T) {
	f := quiet(t, 3, 2)
	for _, h := range f.Hosts() {
		h.SetTick(WindowsTick)
	}
	for range 200 {
		require.NoError(t, f.client.Put("key", "value").Err)
		f.Run(37 * ms)
	}
	for _, h := range f.Peers {
		assert.Zero(t, h.Peer.Status().Transport.Retransmissions, h.Name)
	}
}
