//go:build system && linux

package system

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

func readFile(t *testing.T, path ...string) string {
	data, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(data)
}

func writeFile(t *testing.T, path, content string) string {
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// machine is a host with a name, and an /etc/hosts of its own.
type machine struct {
	*host
	name, hosts string
}

func (l *lan) newMachine(name string) *machine {
	return &machine{host: l.newHost(), name: name, hosts: writeFile(l.t, filepath.Join(l.t.TempDir(), "hosts"), "")}
}

func (m *machine) command(argv ...string) []string {
	const enter = `mount --bind "$0" /etc/hosts && hostname "$1" && shift && exec "$@"`
	return m.host.command(append([]string{"unshare", "--mount", "--uts", "sh", "-c", enter, m.hosts, m.name}, argv...)...)
}

func (m *machine) knows(name, ip string) { writeFile(m.t, m.hosts, ip+" "+name+"\n") }

// knowsAll gives the machine the others' names, and its own as a loopback address, as Debian does.
func (m *machine) knowsAll(machines map[string]*machine) {
	hosts := "127.0.1.1 " + m.name + "\n"
	for name, other := range machines {
		if name != m.name {
			hosts += other.ip + " " + name + "\n"
		}
	}
	writeFile(m.t, m.hosts, hosts)
}

// awaitMembers waits until dhtctl, run as ctl, sees that many members and no problem.
func awaitMembers(t *testing.T, n int, ctl ...string) {
	t.Helper()
	eventually(t, "the members", func() error {
		var status struct {
			Phase    string
			Problems []string
			Peers    []struct {
				ID     *int
				Silent bool
			}
		}
		out, _ := exec.Command(ctl[0], slices.Concat(ctl[1:], []string{"--json", "status"})...).Output() // the output says what failed
		members := 0
		if json.Unmarshal(out, &status) == nil && status.Phase == "ready" && len(status.Problems) == 0 {
			for _, p := range status.Peers {
				if p.ID != nil && !p.Silent {
					members++
				}
			}
		}
		return unless(members == n, "%s", out)
	})
}

func unit(t *testing.T, name string) string {
	return strings.ReplaceAll(readFile(t, repoRoot, "deploy", name+".service"), "/usr/local/bin", binDir)
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	t.Parallel()
	dir, verify := t.TempDir(), []string{"systemd-analyze", "verify"}
	for _, name := range []string{"ringdht", "dhtserver", "dhtpeer"} {
		verify = append(verify, writeFile(t, filepath.Join(dir, name+".service"), unit(t, name)))
		head, _, _ := strings.Cut(unit(t, name), "[Service]")
		assert.Contains(t, head, "\nStartLimitIntervalSec=0\n")
		assert.Contains(t, unit(t, name), "\nRestart=always\n")
		require.NoError(t, os.Chmod(verify[len(verify)-1], 0o644))
	}
	assert.Empty(t, run(t, verify...), "it only warns of a key that it does not know")
}

// service is a unit's command and variables, as systemd would run them on a machine.
func (m *machine) service(name, state, credentials string, settings ...string) []string {
	specifiers := strings.NewReplacer("%S", state, "%d", credentials, "%l", m.name)
	argv := append([]string{"env", "-i"}, settings...)
	for line := range strings.Lines(unit(m.t, name)) {
		if key, value, _ := strings.Cut(line, "="); key == "Environment" || key == "ExecStart" {
			argv = append(argv, strings.Fields(specifiers.Replace(value))...)
		}
	}
	return m.command(argv...)
}

func TestTheUnitsMakeADHTOfThreeHosts(t *testing.T) {
	t.Parallel()
	lan, credentials := newLAN(t), t.TempDir()
	secret := filepath.Join(credentials, "secret")
	run(t, program("dhtctl"), "new-secret", secret)
	var machines []*machine
	var services [][]string
	for i := range 3 {
		m := lan.newMachine(fmt.Sprint("node-", i+1))
		machines, services = append(machines, m), append(services, m.service("dhtpeer", t.TempDir(), credentials, "RINGDHT_SERVER=node-1:1500"))
	}
	services = append(services, machines[0].service("dhtserver", t.TempDir(), credentials))
	boot := func() (running []*process) {
		for i, argv := range services {
			running = append(running, start(t, fmt.Sprint("service ", i), argv...))
			require.NoError(t, running[i].stdin.Close())
		}
		return running
	}
	// The server's name comes last, and on its own host it is a loopback address, as on Debian.
	running := boot()
	require.Contains(t, running[3].line(), "listening on")
	machines[0].knows("node-1", "127.0.1.1")
	machines[1].knows("node-1", machines[0].ip)
	machines[2].knows("node-1", machines[0].ip)
	ctl := machines[2].command(program("dhtctl"), "--server", "node-1:1500", "--secret-file", secret)
	awaitMembers(t, 3, ctl...)
	run(t, append(ctl, "put", "greeting", "value=hello")...)

	for _, p := range running {
		p.kill()
	}
	boot()
	awaitMembers(t, 3, ctl...)
	assert.Contains(t, run(t, append(ctl, "get", "greeting")...), "hello")
}

// Each container is a machine here. When they are made anew, they get other addresses.
// The volumes begin as the last release's compose file left them, with one server beside.
func TestTheComposeFilesCommands(t *testing.T) {
	t.Parallel()
	var compose struct {
		Services map[string]struct {
			Hostname         string
			Command, Volumes []string
		}
	}
	require.NoError(t, yaml.Unmarshal([]byte(readFile(t, repoRoot, "compose.yaml")), &compose))
	lan, volumes := newLAN(t), t.TempDir()
	var healthCheck []string
	_, rest, _ := strings.Cut(readFile(t, repoRoot, "Dockerfile"), "\nHEALTHCHECK ")
	require.NoError(t, json.NewDecoder(strings.NewReader(rest[strings.Index(rest, "["):])).Decode(&healthCheck))
	healthCheck[0] = program(healthCheck[0])

	old := lan.newHost()
	running := []*process{start(t, "server", old.command(program("dhtserver"), "1500", "--expect", "3", "--state-dir", t.TempDir())...)}
	for name := range compose.Services {
		running = append(running, start(t, name, lan.newHost().command(program("dhtpeer"), old.ip+":1500", "--name", name, "--join", "--data-dir", filepath.Join(volumes, name))...))
	}
	awaitMembers(t, 3, old.command(program("dhtctl"))...)
	run(t, old.command(program("dhtctl"), "put", "greeting", "value=hello")...)

	for range 2 {
		for _, p := range running {
			p.signal(syscall.SIGTERM)
		}
		for _, p := range running {
			assert.Zero(t, p.exitCode(), p.name)
		}
		running = nil
		containers := map[string]*machine{}
		for name, service := range compose.Services {
			containers[name] = lan.newMachine(service.Hostname)
		}
		for name, service := range compose.Services {
			containers[name].knowsAll(containers)
			volume, mountPoint, _ := strings.Cut(service.Volumes[0], ":")
			argv := slices.Clone(service.Command)
			argv[0], argv[slices.Index(argv, mountPoint)] = program(argv[0]), filepath.Join(volumes, volume)
			running = append(running, start(t, name, containers[name].command(argv...)...))
		}
		for _, m := range containers {
			awaitMembers(t, 3, m.command(program("dhtctl"))...)
			assert.Contains(t, run(t, m.command(program("dhtctl"), "get", "greeting")...), "hello")
			run(t, m.command(healthCheck...)...)
		}
	}
	assert.Error(t, exec.Command("ip", lan.newHost().command(healthCheck...)[1:]...).Run(), "a container in which no server runs")
}

func TestAPeerBehindAPortMapping(t *testing.T) {
	t.Parallel()
	lan := newLAN(t)
	outside, router := lan.newHost(), lan.newHost()
	inside := &host{t: t, ip: "198.51.100.2", netns: lan.newNamespace()}
	run(t, "ip", "-n", router.netns, "link", "add", "eth1", "up", "type", "veth", "peer", "name", "eth0", "netns", inside.netns)
	run(t, "ip", "-n", router.netns, "address", "add", "198.51.100.1/24", "dev", "eth1")
	inside.addAddress(inside.ip)
	run(t, "ip", "-n", inside.netns, "link", "set", "eth0", "up")
	run(t, "ip", "-n", inside.netns, "route", "add", "default", "via", "198.51.100.1")
	run(t, router.command("sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")...)
	mapped := router.ip + ":2501"
	run(t, router.command("nft", "add table ip nat; add chain ip nat in { type nat hook prerouting priority -100; }; "+
		"add chain ip nat out { type nat hook postrouting priority 100; }; "+
		"add rule ip nat in iifname eth0 udp dport 2501 dnat to "+inside.ip+":1501; add rule ip nat out oifname eth0 udp sport 1501 snat to "+mapped)...)

	server := outside.ip + ":1500"
	start(t, "server", outside.command(program("dhtserver"), "1500", "--expect", "2", "--backups", "0")...).line()
	start(t, "outer", outside.command(program("dhtpeer"), server, "--name", "outer", "--join")...)
	inner := inside.command(program("dhtpeer"), server, "--json", "--port", "1501", "--name", "inner", "--join")
	unaware := start(t, "unaware", inner...)
	assert.Contains(t, unaware.answer().Message, "--advertise "+mapped)
	assert.Equal(t, 2, unaware.exitCode())

	start(t, "inner", append(inner, "--advertise", mapped)...)
	ctl := lan.newHost().command(program("dhtctl"), "--server", server)
	awaitMembers(t, 2, ctl...)
	run(t, append(ctl, "load", filepath.Join(repoRoot, "data/StatsCountry.csv"))...)
	assert.Regexp(t, `SUCCESS.* \d\d+ records`, run(t, append(ctl, "ls", "inner")...))
}

func TestCompletionInRealShells(t *testing.T) {
	t.Parallel()
	path := "PATH=" + binDir + ":" + os.Getenv("PATH")
	for shell, script := range map[string]string{
		"bash": `eval "$(dhtctl completion bash)"; COMP_WORDS=(dhtctl up --overlay = c); COMP_CWORD=4; _ringdht dhtctl; echo "${COMPREPLY[@]}"`,
		"fish": `dhtctl completion fish | source; complete --do-complete 'dhtctl up --overlay c'`,
		// zsh completes only at a terminal.
		"zsh": `zmodload zsh/zpty; zpty z zsh -f; zpty -w z 'autoload compinit; compinit -uD; eval "$(dhtctl completion zsh)"'
			zpty -w z $'dhtctl up --overlay c\t\C-aecho \C-e"E"ND'; zpty -r z out '*END*'; echo $out`,
	} {
		assert.Contains(t, run(t, "env", path, "TERM=xterm", "timeout", "60", shell, "-c", script), "chord", shell)
	}
}
