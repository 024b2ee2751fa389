package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var console = cli.NewConsole()

func upApp(ctx context.Context, server string, out io.Writer) *app {
	return &app{globals: globals{Server: server, Timeout: 15 * time.Second}, ctx: ctx, out: &report.Printer{Out: out, JSON: true}, command: "up", console: console}
}

func TestUpServesUntilInterruptedAndFreesItsPorts(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- (&upCmd{N: 3, SetupFlags: command.SetupFlags{Overlay: ring.Chord}, HTTP: anyPort, Resp: anyPort}).Run(upApp(ctx, anyPort, out))
		_ = out.Close()
	}()
	var up struct{ Server, URL, Resp string }
	require.NoError(t, json.NewDecoder(printed).Decode(&up))
	go func() { _, _ = io.Copy(io.Discard, printed) }()

	c, err := upApp(ctx, up.Server, nil).dial()
	require.NoError(t, err)
	record, err := c.Table(protocol.MainTable).Get(ctx, "Aruba")
	require.NoError(t, err)
	assert.Equal(t, ring.Chord, record.Overlay)
	require.NoError(t, c.Close())
	resp, err := http.Post(up.URL+"api/v1/peers", "", nil)
	require.NoError(t, err)
	require.NoError(t, resp.Body.Close())
	assert.Equal(t, http.StatusCreated, resp.StatusCode)

	redis, err := net.Dial("tcp", up.Resp)
	require.NoError(t, err)
	_, err = io.WriteString(redis, "INCR visits\r\nQUIT\r\n")
	require.NoError(t, err)
	replies, err := io.ReadAll(redis)
	require.NoError(t, errors.Join(err, redis.Close()))
	assert.Equal(t, ":1\r\n+OK\r\n", string(replies))

	page := strings.Trim(strings.TrimPrefix(up.URL, "http:"), "/")
	second := &upCmd{N: 2, HTTP: page}
	assert.ErrorContains(t, second.Run(upApp(ctx, up.Server, io.Discard)), "--server 127.0.0.1:0")
	assert.ErrorContains(t, second.Run(upApp(ctx, anyPort, io.Discard)), "another --http address")

	interrupt()
	require.NoError(t, <-ended)
	assert.True(t, canBind(netip.MustParseAddrPort(up.Server)))
	listener, err := net.Listen("tcp", page)
	require.NoError(t, err)
	require.NoError(t, listener.Close())
}

func TestUpRefusesWhatItCannotStart(t *testing.T) {
	for says, c := range map[string]upCmd{
		"not 1":    {N: 1},
		"2 to 353": {N: 354},
		"none.csv": {N: 2, SetupFlags: command.SetupFlags{Data: "none.csv"}},
	} {
		err := c.Run(upApp(t.Context(), anyPort, io.Discard))
		assert.Equal(t, cli.ExitUsage, cli.ExitStatus(err))
		assert.ErrorContains(t, err, says)
	}
	for _, server := range []string{"192.0.2.1:1500", "127.0.0.1:1500,127.0.0.1:1501", "1500"} {
		_, err := upAddress(upApp(t.Context(), server, nil))
		assert.ErrorIs(t, err, protocol.BadRequest, server)
	}
}

func TestUpKeepsToItsGroupAndSaysSo(t *testing.T) {
	a, view := upApp(t.Context(), upServer, nil), &ring.View{Tables: []ring.Table{{Name: protocol.MainTable}}}
	assert.Contains(t, (&upCmd{}).welcome(a, upServer, "", view, false).Details, []string{"  dhtctl get Aruba"})
	a.network.Group, a.SecretFile = 7, "my key"
	addr, err := upAddress(a)
	require.NoError(t, err)
	assert.Contains(t, (&upCmd{}).welcome(a, addr.String(), "", view, false).Details,
		[]string{"  dhtctl --server 127.0.0.1:4500 --group 7 --secret-file 'my key' get Aruba"})
}
