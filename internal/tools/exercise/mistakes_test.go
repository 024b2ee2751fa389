package exercise

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// mistake is a typical one, as a change to the solution.
type mistake struct {
	name string
	// rule must fail, with an explanation that matches explained.
	rule, explained string
	file            string
	change          change
}

// change replaces the one place where right stands. Its form says how both can be in one program.
type change struct{ form, right, wrong string }

func expression(right, wrong string) change {
	return change{"either(%[1]q, %[2]s, %[3]s)", right, wrong}
}

func statement(right, wrong string) change {
	return change{"if mistake == %[1]q { %[2]s } else { %[3]s }", right, wrong}
}

func (m mistake) role() Role {
	if m.file == "server.go" {
		return Server
	}
	return Peer
}

var mistakes = []mistake{
	{"name-from-wrong-word", "register/request", `"name" is "127.0.0.1"`, "commands.go",
		expression(`message{Type: "register", Name: name, IP: ip, Port: addr.Port}`, `message{Type: "register", Name: ip, IP: ip, Port: addr.Port}`)},
	{"stays-after-deregister", "register/deregister", "still ran", "commands.go", statement("os.Exit(0)", "")},
	{"port-stays-bound", "failures/register", "nothing within", "commands.go", statement("_ = p.socket.Close()", "")},
	{"store-to-left", "member/forward", `pos \d+ mod \d is id \d; you have id \d, so this store goes to your right neighbour`, "peer.go",
		statement(`p.send(p.right, message{Type: "store", Record: record})`, `p.send(p.left, message{Type: "store", Record: record})`)},
	{"no-first-modulus", "member/forward", `sums to \d+, which mod 353`, "peer.go", expression("position(key)%p.n", "sumOf(key)%p.n")},
	{"bytes-are-summed", "leader/store", "sums to", "peer.go", expression("int(character)", "sumOfBytes(character)")},
	{"keeps-and-forwards", "member/keep", "which is yours, so you keep this record", "peer.go",
		statement("p.table[pos] = append(p.table[pos], record)", `p.send(p.right, message{Type: "store", Record: record})`)},
	{"left-and-right-swapped", "leader/set-id", `"left.name" is`, "commands.go",
		expression(`message{Type: "set-id", ID: i, N: n, Left: ring[i-1], Right: ring[(i+1)%n]}`, `message{Type: "set-id", ID: i, N: n, Right: ring[i-1], Left: ring[(i+1)%n]}`)},
	{"ring-not-closed", "leader/set-id", "the program ended .exit status 2", "commands.go", expression("(i+1)%n", "i+1")},
	{"stores-before-set-id", "leader/set-id", "set-id comes first", "commands.go",
		statement("p.id, p.n, p.left, p.right = 0, n, ring[n-1], ring[1]", "p.id, p.n, p.left, p.right = 0, n, ring[n-1], ring[1]; p.storeFile()")},
	{"straight-to-owner", "leader/store", "never straight to its owner", "commands.go", statement("p.storeFile()",
		`records, _ := readRecords(os.Getenv("STATS_COUNTRY")); for _, r := range records { p.send(ring[position(r[keyField])%n], message{Type: "store", Record: r}) }`)},
	{"header-stored", "leader/store", "names the columns", "peer.go", statement("return lines.ReadAll()",
		`_, _ = file.Seek(0, 0); all, err := csv.NewReader(file).ReadAll(); return all, err`)},
	{"split-at-commas", "leader/store", `"record" is`, "peer.go", statement("p.store(record)", "p.store(splitAtCommas(record))")},
	{"last-line-skipped", "leader/store", "every line of the file", "peer.go",
		statement("return lines.ReadAll()", "all, err := lines.ReadAll(); return all[:len(all)-1], err")},
	{"wrong-completion", "leader/complete", `"type" is "dht-rebuilt"`, "commands.go", expression(`"dht-complete"`, `"dht-rebuilt"`)},
	{"answer-to-neighbour", "query/answer", "you answer the query's origin", "peer.go", statement("p.send(m.Origin, reply)", "p.send(p.left, reply)")},
	{"miss-is-forwarded", "query/missing", "no such record was stored", "peer.go", expression("p.n > 0 && !p.owns(m.Key)", "len(p.table[position(m.Key)]) == 0")},
	{"collision-overwrites", "query/collision", "both must be kept", "peer.go",
		statement("p.table[pos] = append(p.table[pos], record)", "p.table[pos] = [][]string{record}")},
	{"key-is-one-word", "query/ask", "the rest of the typed line", "commands.go", expression(`strings.Join(args[1:], " ")`, "args[1]")},
	{"id-not-incremented", "leave/reset-id", "and pass id", "peer.go", expression("p.id + 1", "p.id")},
	{"reset-right-ignored", "leave/reset-right", "your right neighbour", "peer.go", statement("p.right = m.Right", "")},
	{"reset-left-ignored", "leave/reset-left", "your left neighbour", "peer.go", statement("p.left = m.Left", "")},
	{"size-not-reduced", "leave/steps", `"n" is`, "commands.go", expression("p.n - 1", "p.n")},
	{"rebuild-not-awaited", "leave/steps", "dht-rebuilt must wait", "commands.go", statement(`p.awaitReply("rebuild-dht")`, "")},
	{"newcomer-id-off-by-one", "join/member", "you keep this record", "commands.go",
		statement("p.id, p.n, p.left, p.right = n-1, n, granted.Peers[n-2], granted.Peers[0]", "p.id, p.n, p.left, p.right = n, n, granted.Peers[n-2], granted.Peers[0]")},
	{"teardown-circles-on", "teardown/steps", "goes no further|nothing more", "commands.go",
		statement("clear(p.table[:])", `p.handle(message{Type: "teardown", Origin: p.self})`)},
	{"leader-keeps-table", "teardown/leader", "your table went", "commands.go", statement("clear(p.table[:])", "")},
	{"member-keeps-table", "teardown/member", "has deleted your table", "peer.go", statement("clear(p.table[:])", "")},

	{"one-user-a-host", "register/accept", "may share an IP address", "server.go", expression("other.IP == user.IP && other.Port == user.Port", "other.IP == user.IP")},
	{"leader-drawn-again", "setup/list", "listed twice", "server.go",
		statement("others = append(others, user)", "others = append(others, leader)")},
	{"leader-last", "setup/list", "leader first", "server.go", expression("append([]tuple{leader}, others[:n-1]...)", "append(slices.Clone(others[:n-1]), leader)")},
	{"two-are-too-few", "setup/smallest", `"type" is "FAILURE"`, "server.go", expression("n < 2", "n <= 2")},
	{"entry-always-leader", "query/random", "the same member", "server.go", expression("rand.IntN(len(s.ring))", "0")},
	{"leaver-stays-a-member", "leave/free", "is Free", "server.go",
		expression("slices.Concat(s.ring[id+1:], s.ring[:id])", "slices.Concat(s.ring[id+1:], s.ring[:id+1])")},
	{"newcomer-listed-first", "join/list", "and then the newcomer", "server.go",
		expression("slices.Concat(s.ring, []tuple{user})", "slices.Concat([]tuple{user}, s.ring)")},
	{"name-registered-twice", "failures/name-taken", "only once", "server.go", expression("other.Name == user.Name", "false")},
	{"register-while-busy", "failures/setup-busy", "all other requests", "server.go", expression(`s.awaited != ""`, `s.awaited != "" && m.Type != "register"`)},
	{"anyone-completes", "failures/complete-not-leader", "only the leader", "server.go", expression("m.Name != s.initiator", "false")},
	{"any-ending-will-do", "failures/complete-other-change", "only dht-complete", "server.go", expression("m.Type != s.awaited", "false")},
	{"any-member-tears-down", "failures/teardown-not-leader", "only the leader", "server.go", expression("slices.Index(s.ring, user) != 0", "s.free(user)")},
}

// switches is a further file of the solution. It takes the mistake from the first argument.
const switches = `package main

import ("os"; "strings")

var mistake = func() string { name := os.Args[1]; os.Args = os.Args[1:]; return name }()

func either[T any](name string, wrong, right T) T {
	if mistake == name { return wrong }
	return right
}

func sumOf(key string) (sum int) {
	for _, r := range key { sum += int(r) }
	return sum
}

func sumOfBytes(r rune) (sum int) {
	for _, b := range []byte(string(r)) { sum += int(b) }
	return sum
}

func splitAtCommas(record []string) []string { return strings.Split(strings.Join(record, ","), ",") }
`

// planted returns the solution's changed files, by absolute path.
func planted(folder string) (map[string]string, error) {
	folder, err := filepath.Abs(folder)
	if err != nil {
		return nil, err
	}
	sources := map[string]string{filepath.Join(folder, "switches.go"): switches}
	for _, m := range mistakes {
		path := filepath.Join(folder, m.file)
		original, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		if count := strings.Count(string(original), m.change.right); count != 1 {
			return nil, fmt.Errorf("mistake %s: %s has %q %d times, not once", m.name, m.file, m.change.right, count)
		}
		if sources[path] == "" {
			sources[path] = string(original)
		}
		// The last place is the original one, if an earlier mistake has repeated these words.
		source, at := sources[path], strings.LastIndex(sources[path], m.change.right)
		sources[path] = source[:at] + fmt.Sprintf(m.change.form, m.name, m.change.wrong, m.change.right) + source[at+len(m.change.right):]
	}
	return sources, nil
}
