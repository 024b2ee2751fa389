package resp

import "slices"

// lcsOptions are those of LCS.
type lcsOptions struct {
	length, positions, matchLengths bool
	least                           int64
}

func parseLCSOptions(args []string) (o lcsOptions, _ refusal) {
	for ; len(args) > 0; args = args[1:] {
		var ok bool
		switch {
		case is(args[0], "len"):
			o.length = true
		case is(args[0], "idx"):
			o.positions = true
		case is(args[0], "withmatchlen"):
			o.matchLengths = true
		case is(args[0], "minmatchlen") && len(args) > 1:
			args = args[1:]
			if o.least, ok = parseInt(args[0]); !ok {
				return o, errNotInteger
			}
		default:
			return o, errSyntax
		}
	}
	if o.length && o.positions {
		return o, "ERR If you want both the length and indexes, please just use IDX."
	}
	return o, ""
}

// commonRun is bytes that two strings share, at a in the one and at b in the other.
type commonRun struct{ a, b, length int }

// commonRuns returns a longest common subsequence, as its runs from the last to the first.
func commonRuns(a, b string) (runs []commonRun) {
	width := len(b) + 1
	// longest[i*width+j] is the length for a[:i] and b[:j].
	longest := make([]int32, (len(a)+1)*width)
	for i := range len(a) {
		for j := range len(b) {
			at := (i+1)*width + j + 1
			longest[at] = max(longest[at-width], longest[at-1])
			if a[i] == b[j] {
				longest[at] = longest[at-width-1] + 1
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		switch last := len(runs) - 1; {
		case a[i-1] != b[j-1] && longest[(i-1)*width+j] > longest[i*width+j-1]:
			i--
		case a[i-1] != b[j-1]:
			j--
		case last >= 0 && runs[last].a == i && runs[last].b == j:
			i, j = i-1, j-1
			runs[last] = commonRun{i, j, runs[last].length + 1}
		default:
			i, j = i-1, j-1
			runs = append(runs, commonRun{i, j, 1})
		}
	}
	return runs
}

func lcs(v *view, args []string, out *writer) {
	a, b := v.item(args[1]), v.item(args[2])
	o, refused := parseLCSOptions(args[3:])
	if a.exists() && a.Kind != kindString || b.exists() && b.Kind != kindString {
		refused = "ERR The specified keys must contain string values"
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	if !v.charge(int(min(4*int64(len(a.Text)+1)*int64(len(b.Text)+1), maxViewBytes+1))) {
		return
	}
	runs := commonRuns(a.Text, b.Text)
	var common []byte
	for _, run := range slices.Backward(runs) {
		common = append(common, a.Text[run.a:run.a+run.length]...)
	}
	switch {
	case o.length:
		out.count(len(common))
	case o.positions:
		out.pairs(2)
		out.bulk("matches")
		o.writeRuns(runs, out)
		out.bulk("len")
		out.count(len(common))
	default:
		out.bulk(string(common))
	}
}

func (o lcsOptions) writeRuns(runs []commonRun, out *writer) {
	runs = slices.DeleteFunc(runs, func(run commonRun) bool { return int64(run.length) < o.least })
	out.array(len(runs))
	for _, run := range runs {
		if o.matchLengths {
			out.array(3)
		} else {
			out.array(2)
		}
		for _, start := range []int{run.a, run.b} {
			out.array(2)
			out.count(start)
			out.count(start + run.length - 1)
		}
		if o.matchLengths {
			out.count(run.length)
		}
	}
}
