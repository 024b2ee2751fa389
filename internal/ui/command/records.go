package command

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Put replaces a record.
type Put struct {
	Key       string   `arg:"" help:"The record's key."`
	Values    []string `arg:"" name:"column=value" help:"Its values; columns that are left out become empty."`
	TTL       *string  `placeholder:"D" help:"Delete the record after this time, such as 90s or 12h."`
	IfAbsent  bool     `xor:"condition" help:"Only if the key has no record."`
	IfVersion *string  `xor:"condition" placeholder:"V" help:"Only if the record has this version, which get --json shows."`
}

// condition reads --if-version.
func condition(version *string) (client.Condition, error) {
	if version == nil {
		return client.Condition{}, nil
	}
	v, err := protocol.ParseVersion(*version)
	return client.IfVersion(v), err
}

// Do implements Task.
func (p Put) Do(ctx context.Context, env Env) report.Result {
	values := map[string]string{}
	for _, pair := range p.Values {
		column, value, ok := strings.Cut(pair, "=")
		if !ok {
			return report.Refused(`%q is not COLUMN=VALUE; put quotes around what has spaces, as in: put "my key" value="some text"`, cli.Clip(pair, 60))
		}
		if _, twice := values[column]; twice {
			return report.Refused("column %q is given twice", column)
		}
		values[column] = value
	}
	var o client.PutOptions
	var err error
	if o.If, err = condition(p.IfVersion); err != nil {
		return report.Failed(err)
	}
	if p.IfAbsent {
		o.If = client.IfAbsent()
	}
	if o.TTL, err = optionalTTL(p.TTL); err != nil {
		return report.Failed(err)
	}
	w, err := env.table().PutWith(ctx, p.Key, values, o)
	return report.Written("stored", w, err)
}

// Delete removes a record.
type Delete struct {
	Key       string  `arg:"" help:"The record's key."`
	IfVersion *string `placeholder:"V" help:"Only if the record has this version, which get --json shows."`
}

// Do implements Task.
func (d Delete) Do(ctx context.Context, env Env) report.Result {
	c, err := condition(d.IfVersion)
	if err != nil {
		return report.Failed(err)
	}
	w, err := env.table().DeleteIf(ctx, d.Key, c)
	return report.Written("deleted", w, err)
}

// Expire sets or lifts a record's time to live.
type Expire struct {
	Key       string  `arg:"" help:"The record's key."`
	TTL       string  `arg:"" name:"D|never" help:"The time from now, such as 90s or 12h, or never."`
	IfVersion *string `placeholder:"V" help:"Only if the record has this version, which get --json shows."`
}

// Do implements Task.
func (e Expire) Do(ctx context.Context, env Env) report.Result {
	c, err := condition(e.IfVersion)
	if err != nil {
		return report.Failed(err)
	}
	if e.TTL == "never" {
		w, err := env.table().Persist(ctx, e.Key, c)
		return report.Written("kept for good", w, err)
	}
	ttl, err := ParseTTL(e.TTL)
	if errors.Is(err, protocol.BadRequest) {
		return report.Refused("%s; to lift it, give never", report.Advised(err).Message)
	} else if err != nil {
		return report.Failed(err)
	}
	w, err := env.table().Expire(ctx, e.Key, ttl, c)
	if err == nil {
		w.TTL = protocol.MillisUp(ttl).Duration()
	}
	return report.Written("kept for "+w.TTL.String(), w, err)
}

// Incr adds to a whole number.
type Incr struct {
	Key    string `arg:"" help:"The record's key. A missing record counts as 0."`
	By     string `arg:"" optional:"" signed:"" default:"1" help:"How much to add (default: 1); it may be negative."`
	Column string `placeholder:"C" help:"The column, if the table has several beside its key."`
}

// Do implements Task.
func (i Incr) Do(ctx context.Context, env Env) report.Result {
	by, err := strconv.ParseInt(i.By, 10, 64)
	if err != nil {
		return report.Refused("%q is not a whole number of 64 bits", cli.Clip(i.By, 60))
	}
	return report.Sum(env.table().Incr(ctx, i.Key, i.Column, by))
}
