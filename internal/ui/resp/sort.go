package resp

import (
	"cmp"
	"slices"
	"strings"
)

// sorting is the options of SORT.
type sorting struct {
	descending, alpha, keepOrder bool
	// by and get are patterns, in which a star stands for the member.
	by  string
	get []string
	// A negative limit is none.
	offset, limit int64
	target        *string
}

func (s *sorting) parse(args []string, mayStore bool) refusal {
	for s.limit = -1; len(args) > 0; args = args[1:] {
		switch option := strings.ToLower(clip(args[0])); {
		case option == "asc" || option == "desc":
			s.descending = option == "desc"
		case option == "alpha":
			s.alpha = true
		case option == "limit" && len(args) > 2:
			page, refused := parseIndexRange(args[1], args[2])
			if refused != "" {
				return refused
			}
			s.offset, s.limit, args = page.start, page.stop, args[2:]
		case option == "store" && len(args) > 1 && mayStore:
			s.target, args = &args[1], args[1:]
		case option == "by" && len(args) > 1:
			s.by, s.keepOrder, args = args[1], s.keepOrder || !strings.Contains(args[1], "*"), args[1:]
		case option == "get" && len(args) > 1:
			s.get, args = append(s.get, args[1]), args[1:]
		default:
			return errSyntax
		}
	}
	return ""
}

// lookUpPattern finds the string, or the field after "->", that a pattern names for a member.
func lookUpPattern(v *view, pattern, member string) (string, bool) {
	if pattern == "#" {
		return member, true
	}
	prefix, suffix, starred := strings.Cut(pattern, "*")
	if !starred {
		return "", false
	}
	if rest, name, _ := strings.Cut(suffix, "->"); name != "" {
		if it := v.item(prefix + member + rest); it.Kind == kindHash {
			return it.field(name)
		}
		return "", false
	}
	it := v.item(prefix + member + suffix)
	return it.Text, it.Kind == kindString
}

// sortable is a member with what it is sorted by.
type sortable struct {
	scored
	text  string
	found bool
}

// order returns the members of a collection as they are to be listed.
func (s *sorting) order(v *view, it *item) ([]sortable, refusal) {
	it.sort()
	members := make([]sortable, it.Len())
	for i := range members {
		m := &members[i]
		m.Member = it.name(i)
		if s.keepOrder {
			continue
		}
		m.text, m.found = lookUpPattern(v, cmp.Or(s.by, "#"), m.Member)
		if m.found && !s.alpha {
			b, ok := parseBound(m.text, byScore)
			if !ok || b.exclusive {
				return nil, "ERR One or more scores can't be converted into double"
			}
			m.Score = b.Score
		}
	}
	if !s.keepOrder {
		slices.SortStableFunc(members, s.compare)
	}
	if s.descending {
		slices.Reverse(members)
	}
	members = members[min(max(s.offset, 0), int64(len(members))):]
	if s.limit >= 0 {
		members = members[:min(s.limit, int64(len(members)))]
	}
	return members, ""
}

func (s *sorting) compare(a, b sortable) int {
	switch {
	case !s.alpha:
		return a.Compare(b.scored)
	case a.found == b.found:
		return strings.Compare(a.text, b.text)
	case a.found:
		return 1
	}
	return -1
}

func sorter(mayStore bool) func(*view, []string, *writer) {
	return func(v *view, args []string, out *writer) {
		var s sorting
		var members []sortable
		it, refused := v.item(args[1]), s.parse(args[2:], mayStore)
		switch {
		case refused != "":
		case it.Kind == kindString || it.Kind == kindHash:
			refused = errWrongType
		default:
			members, refused = s.order(v, it)
		}
		if refused != "" {
			out.refuse(refused)
			return
		}
		s.reply(v, members, out)
	}
}

func (s *sorting) reply(v *view, members []sortable, out *writer) {
	if s.get == nil {
		s.get = []string{"#"}
	}
	size := len(members) * len(s.get)
	if !v.charge(memberBytes * size) {
		return
	}
	if s.target == nil {
		out.array(size)
	}
	result := value{Kind: kindList}
	for _, m := range members {
		for _, pattern := range s.get {
			text, found := lookUpPattern(v, pattern, m.Member)
			if s.target == nil {
				out.maybe(text, found)
			} else {
				result.Items = append(result.Items, text)
			}
		}
	}
	if s.target != nil {
		v.item(*s.target).replace(result)
		out.count(size)
	}
}
