package resp

import (
	"errors"
	"slices"

	"github.com/ringdht/ringdht/pkg/client"
)

// commit stores the changes. After errStartOver nothing has changed.
func (v *view) commit() error {
	steps := v.steps()
	writing := slices.ContainsFunc(steps, func(s client.Step) bool { return s.Op.Verb != client.OpGet })
	switch {
	case v.err != nil || !writing && (v.consistent || len(steps) <= 1):
		return v.err
	case len(steps) == 1: // which a DHT without transactions can do too
		results, _ := steps[0].Table.Batch(v.ctx, nil, steps[0].Op) // the result has the error too
		return v.judge(results[0].Err)
	}
	_, err := v.g.client.Commit(v.ctx, steps...)
	return v.judge(err)
}

// steps are the writes, and a check of each other record that was seen.
func (v *view) steps() []client.Step {
	steps := make([]client.Step, 0, len(v.entries))
	for _, e := range v.entries {
		if e.changed && e.exists() {
			size := e.Size()
			if refused := checkRecord(e.id.key, size); refused != "" {
				v.fail(refused)
			}
			v.charge((copies - 1) * size)
		}
		switch {
		case v.err != nil || !e.used:
			continue
		case e.table.text && (e.changed || e.retimed):
			v.fail(e.table.readOnly())
		case e.table.text: // its keys have several spellings, which a commit would take for one key twice
			continue
		}
		op := e.write()
		op.Key = e.id.key
		if !e.blind {
			op.If = client.IfVersion(e.version)
		}
		if op.Verb == client.OpDelete && !e.blind && e.version == 0 {
			op.Verb = client.OpGet
		}
		steps = append(steps, client.Step{Table: e.table.Table, Op: op})
	}
	return steps
}

// judge turns the errors after which a new attempt may succeed into errStartOver.
func (v *view) judge(err error) error {
	missing := errors.Is(err, client.ErrNotFound)
	switch {
	case err == nil:
		return nil
	case missing && !slices.ContainsFunc(v.entries, func(e *entry) bool { return e.record.Found }):
		return nil // a table that is missing is empty, and a put would have made it
	case missing || errors.Is(err, client.ErrConflict):
		return errStartOver
	}
	tables := map[*database]table{}
	for _, e := range v.entries {
		tables[e.id.db] = e.table
	}
	for db, table := range tables {
		if db.wasReplaced(v.ctx, table, err) {
			return errStartOver
		}
	}
	return err
}

// isUncertain reports whether a write that failed so may have happened.
func isUncertain(err error) bool {
	return errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrTimeout)
}
