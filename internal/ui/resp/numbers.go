package resp

import (
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

// counter makes a command that adds its argument, or else 1, times a sign.
func counter(name string, arity int, sign int64) command {
	step := func(args []string) (int64, refusal) {
		if arity == 2 {
			return sign, ""
		}
		by, ok := parseInt(args[2])
		switch {
		case !ok:
			return 0, errNotInteger
		case sign < 0 && by == math.MinInt64:
			return 0, "ERR decrement would overflow"
		}
		return sign * by, ""
	}
	return command{
		name: name, arity: arity, flags: writes,
		apply: func(it *item, args []string, out *writer) {
			if by, refused := step(args); refused != "" {
				out.refuse(refused)
			} else if it.is(kindString, out) {
				if text, ok := add(it.Text, it.exists(), by, errNotInteger, out); ok {
					it.setString(text)
				}
			}
		},
		direct: func(args []string) (client.Op, bool) {
			by, refused := step(args)
			return client.Op{Verb: client.OpIncr, By: by}, refused == ""
		},
		directReply: func(r *client.Result, out *writer) { out.int(r.Sum) },
	}
}

// add replies with a sum, and returns it as text. What does not exist counts as 0.
func add(text string, exists bool, by int64, notInteger refusal, out *writer) (string, bool) {
	n, ok := parseInt(text)
	switch sum := n + by; {
	case exists && !ok:
		out.refuse(notInteger)
	case (sum < n) != (by < 0):
		out.refuse(errOverflow)
	default:
		out.int(sum)
		return strconv.FormatInt(sum, 10), true
	}
	return "", false
}

// Redis adds floats as x86's long double, and prints 17 decimals.
const (
	floatBits, floatDecimals = 64, 17
	maxExponent, minExponent = 16384, -16444
	maxFloatBytes            = 5 << 10
)

func parseFloat(text string) (*big.Float, bool) {
	if len(text) >= maxFloatBytes {
		return nil, false
	}
	text = strings.Replace(strings.ToLower(text), "infinity", "inf", 1)
	base, foreign := 10, "p"
	if strings.HasPrefix(strings.TrimLeft(text, "+-"), "0x") {
		base, foreign = 0, "_"
	}
	// An exponent of many digits is out of range, and could make big.Float panic.
	if at := strings.LastIndexAny(text, "ep"); strings.Contains(text, foreign) || at >= 0 && (base == 10 || text[at] == 'p') && len(strings.TrimLeft(text[at+1:], "+-0")) > 5 {
		return nil, false
	}
	f, _, err := big.ParseFloat(text, base, floatBits, big.ToNearestEven)
	return f, err == nil && f.MantExp(nil) <= maxExponent && f.MantExp(nil) >= minExponent
}

func incrbyfloat(it *item, args []string, out *writer) {
	if !it.is(kindString, out) {
		return
	}
	by, ok := parseFloat(args[2])
	if !ok {
		out.refuse(errNotFloat)
	} else if text, ok := addFloat(it.Text, it.exists(), by, errNotFloat, out); ok {
		it.setString(text)
	}
}

// addFloat is add for floats.
func addFloat(text string, exists bool, by *big.Float, notFloat refusal, out *writer) (string, bool) {
	if !exists {
		text = "0"
	}
	sum, ok := parseFloat(text)
	switch {
	case !ok:
		out.refuse(notFloat)
		return "", false
	case sum.IsInf() || by.IsInf() || sum.Add(sum, by).MantExp(nil) > maxExponent:
		out.refuse("ERR increment would produce NaN or Infinity")
		return "", false
	}
	text = strings.TrimSuffix(strings.TrimRight(sum.Text('f', floatDecimals), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	out.bulk(text)
	return text, true
}

// parseDouble takes what Redis takes for a score.
func parseDouble(text string) (float64, bool) {
	lower := strings.ToLower(text)
	exponent := "e"
	if strings.HasPrefix(strings.TrimLeft(lower, "+-"), "0x") {
		exponent = "p"
	}
	if exponent == "p" && !strings.Contains(lower, "p") {
		lower += "p0"
	}
	f, err := strconv.ParseFloat(lower, 64)
	digits, _, _ := strings.Cut(lower, exponent)
	underflow := f == 0 && strings.Trim(digits, "+-.0x") != ""
	return f, err == nil && !math.IsNaN(f) && !underflow && !strings.Contains(text, "_")
}

// parseAtLeast reads a whole number, and refuses anything else or a smaller one with the same words.
func parseAtLeast(text string, least int64, refused refusal) (int64, refusal) {
	if n, ok := parseInt(text); ok && n >= least {
		return n, ""
	}
	return 0, refused
}

// indexRange is a start and a stop, both included, that may count back from the end.
type indexRange struct{ start, stop int64 }

func parseIndexRange(start, stop string) (r indexRange, _ refusal) {
	var startOK, stopOK bool
	r.start, startOK = parseInt(start)
	r.stop, stopOK = parseInt(stop)
	if !startOK || !stopOK {
		return r, errNotInteger
	}
	return r, ""
}

// within returns the bounds of a slice of so many members.
func (r indexRange) within(length int) (from, to int) {
	n := int64(length)
	if r.start < 0 {
		r.start = max(r.start+n, 0)
	}
	if r.stop < 0 {
		r.stop += n
	}
	if r.start > r.stop || r.start >= n {
		return 0, 0
	}
	return int(r.start), int(min(r.stop, n-1) + 1)
}
