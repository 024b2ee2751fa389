//go:build unix

package cli_test

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"
)

// TestScripts runs testdata/*.txtar, which have these commands beside testscript's:
//
//	server FLAG…             start dhtserver; sets $port and $RINGDHT_SERVER
//	port NAME…               set each $NAME to a free port, and $NAME_group to its group
//	start NAME PROGRAM ARG…  start a program in the background
//	peers NAME… [-- FLAG…]   start and register peers; sets each $NAME to its port
//	[!] type NAME WORD…      type a line, and wait for its result
//	[!] result NAME          wait for the next result
//	notes NAME REGEXP        wait until its stderr matches
//	signal NAME INT|TERM|KILL|EOF
//	exits NAME STATUS        wait for the exit; stderr is the program's
//	status N PROGRAM ARG…    exec, with this exit status
//	until REGEXP PROGRAM ARG…  exec until stdout matches
//	sparse FILE SIZE         make a file of zeros that takes no room
func TestScripts(t *testing.T) {
	t.Parallel()
	require.NoError(t, build())
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, raceOptions, "PATH="+bin+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Values[background{}] = map[string]*process{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"server": server, "port": port, "start": startNamed, "peers": peers, "type": typeLine, "result": result,
			"notes": notes, "signal": signal, "exits": exits, "status": status, "until": until, "sparse": sparse,
		},
	})
}

type background struct{}

func processes(ts *testscript.TestScript) map[string]*process {
	return ts.Value(background{}).(map[string]*process)
}

func startNamed(ts *testscript.TestScript, _ bool, args []string) {
	cmd := command(args[1], args[2:]...)
	cmd.Dir, cmd.Env = ts.MkAbs("."), append(cmd.Env, "RINGDHT_SERVER="+ts.Getenv("RINGDHT_SERVER"))
	p, err := start(cmd)
	ts.Check(err)
	ts.Defer(p.kill)
	processes(ts)[args[0]] = p
}

func server(ts *testscript.TestScript, _ bool, flags []string) {
	startNamed(ts, false, append([]string{"server", "dhtserver", "0", "--bind", "127.0.0.1"}, flags...))
	line, err := processes(ts)["server"].result()
	ts.Check(err)
	if !strings.HasPrefix(line, "listening on 127.0.0.1:") {
		ts.Fatalf("the server's first line is %q", line)
	}
	ts.Setenv("port", portIn(line))
	ts.Setenv("RINGDHT_SERVER", "127.0.0.1:"+portIn(line))
}

func port(ts *testscript.TestScript, _ bool, names []string) {
	for _, name := range names {
		ts.Setenv(name, freePort())
		number, err := strconv.Atoi(ts.Getenv(name))
		ts.Check(err)
		ts.Setenv(name+"_group", strconv.Itoa((number-1000)/500))
	}
}

func peers(ts *testscript.TestScript, _ bool, args []string) {
	before, flags, _ := strings.Cut(strings.Join(args, " "), " -- ")
	names := strings.Fields(before)
	port(ts, false, names)
	for _, name := range names {
		line := []string{name, "dhtpeer", "127.0.0.1", ts.Getenv("port"), "--register", name + ",127.0.0.1," + ts.Getenv(name)}
		startNamed(ts, false, append(line, strings.Fields(flags)...))
	}
	for _, name := range names {
		result(ts, false, []string{name})
	}
}

func typeLine(ts *testscript.TestScript, neg bool, args []string) {
	_, err := io.WriteString(processes(ts)[args[0]].stdin, strings.Join(args[1:], " ")+"\n")
	ts.Check(err)
	result(ts, neg, args)
}

var success = regexp.MustCompile(`(?m)^(SUCCESS |\{"status":"SUCCESS")`)

func result(ts *testscript.TestScript, neg bool, args []string) {
	output, err := processes(ts)[args[0]].result()
	ts.Check(err)
	_, err = io.WriteString(ts.Stdout(), output)
	ts.Check(err)
	if success.MatchString(output) == neg {
		ts.Fatalf("unexpected result: %s", output)
	}
}

func notes(ts *testscript.TestScript, _ bool, args []string) {
	p, want := processes(ts)[args[0]], regexp.MustCompile(args[1])
	for deadline := time.Now().Add(patience); !want.MatchString(p.stderr.String()); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("stderr never matched %s:\n%s", want, p.stderr.String())
		}
	}
}

func signal(ts *testscript.TestScript, _ bool, args []string) {
	p := processes(ts)[args[0]]
	if args[1] == "EOF" {
		ts.Check(p.stdin.Close())
		return
	}
	ts.Check(p.cmd.Process.Signal(map[string]syscall.Signal{"INT": syscall.SIGINT, "TERM": syscall.SIGTERM, "KILL": syscall.SIGKILL}[args[1]]))
}

func exits(ts *testscript.TestScript, _ bool, args []string) {
	p := processes(ts)[args[0]]
	got, err := p.status()
	ts.Check(err)
	if line, unread := <-p.lines; unread || strconv.Itoa(got) != args[1] {
		ts.Fatalf("status %d, unread output %q, and stderr:\n%s", got, line, p.stderr.String())
	}
	_, err = io.WriteString(ts.Stderr(), p.stderr.String())
	ts.Check(err)
}

func status(ts *testscript.TestScript, _ bool, args []string) {
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); !errors.As(err, &exit) || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("want status %s, got %v", args[0], err)
	}
}

func until(ts *testscript.TestScript, _ bool, args []string) {
	want, deadline := regexp.MustCompile(args[0]), time.After(patience)
	for {
		if _ = ts.Exec(args[1], args[2:]...); want.MatchString(ts.ReadFile("stdout")) {
			return
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-deadline:
			ts.Fatalf("stdout never matched %s", want)
		}
	}
}

func sparse(ts *testscript.TestScript, _ bool, args []string) {
	size, err := strconv.ParseInt(args[1], 10, 64)
	ts.Check(errors.Join(err, os.WriteFile(ts.MkAbs(args[0]), nil, 0o600), os.Truncate(ts.MkAbs(args[0]), size)))
}
