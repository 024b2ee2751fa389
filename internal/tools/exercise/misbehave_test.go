package exercise

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// misbehaving is a command that runs this test program as a broken peer or server.
func misbehaving(how string, args ...string) []string {
	return append([]string{os.Args[0], "misbehave:" + how}, args...)
}

func misbehave(how string, args []string) {
	switch how {
	case "crash":
		panic("index out of range")
	case "print":
		for range 1000 {
			fmt.Println(strings.Repeat("\x1b[2J", 10000))
		}
	case "flood":
		server, _ := net.Dial("udp", net.JoinHostPort(args[0], args[1]))
		for range 2000 {
			_, _ = server.Write([]byte("register me"))
		}
	case "parent":
		child := misbehaving("child", args...)
		_ = exec.Command(child[0], child[1:]...).Run()
	case "child":
		// The test sees this connection close when the child is gone.
		test, _ := net.Dial("tcp", args[0])
		defer func() { _ = test.Close() }()
		server, _ := net.Dial("udp", net.JoinHostPort(args[1], args[2]))
		_, _ = server.Write([]byte("ready"))
	}
	time.Sleep(time.Minute)
}

func TestABrokenProgramGetsAVerdict(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, c := range []struct {
		role             Role
		how, got, output string
		wait             time.Duration
	}{
		{Peer, "hang", "nothing within 50ms", "", 10 * time.Millisecond},
		{Server, "hang", "nothing within 50ms", "", 10 * time.Millisecond},
		{Peer, "crash", "the program ended (exit status 2)", "misbehave", patient},
		{Server, "crash", "the program ended (exit status 2)", "misbehave", patient},
		{Peer, "print", "more than 4 MiB", "…", patient},
		{Server, "print", "more than 4 MiB", "…", patient},
		{Peer, "flood", "not one JSON object", "", patient},
	} {
		tests[fmt.Sprint(c.role, " ", c.how)] = func(t *testing.T) {
			verdicts := check(t, Config{Role: c.role, Command: misbehaving(c.how), Wait: c.wait})
			require.Len(t, verdicts, len(c.role.rules()))
			assert.Contains(t, verdicts[0].Got, c.got)
			assert.Contains(t, strings.Join(verdicts[0].Output, "\n"), c.output)
			for _, v := range verdicts[1:] {
				assert.Equal(t, Verdict{Stage: v.Stage, Rule: v.Rule, Title: v.Title, Result: Fail, Needs: verdicts[0].Rule}, v)
			}
		}
	}
	together(t, tests)
}

func TestAProgramIsEndedWithItsChildren(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", loopback+":0")
	require.NoError(t, err)
	defer func() { _ = listener.Close() }()
	verdicts := check(t, Config{Role: Peer, Command: misbehaving("parent", listener.Addr().String()), Wait: patient})
	require.Contains(t, verdicts[0].Got, "ready")
	child, err := listener.Accept()
	require.NoError(t, err)
	require.NoError(t, child.SetDeadline(time.Now().Add(5*patient)))
	_, err = child.Read(make([]byte, 1))
	require.Error(t, err)
	assert.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}
