package resp

import (
	"slices"
	"sync/atomic"
	"time"
)

// job is a command that needs a view: one that reads before it writes, one of several
// keys, a script or a transaction.
type job struct {
	command *command
	args    []string
	db      *database
	// tx is set for EXEC.
	tx *transaction
	// keys are those that it is known to use, each once. A script may use others too.
	keys []keyUse
	// named has them too, once there are more than a few.
	named map[keyID]bool
	// writes is set if it may change a key.
	writes bool
	// isPart marks one key of a command that is carried out key by key.
	isPart bool
	// joined marks a write that would have been direct, had its key not been busy.
	joined bool

	// grouped is set once a group has taken it. It belongs to the mutex of the queues.
	grouped bool
	// deadline is when it is given up, unless its commit has begun. Its client may have
	// sent it again by then. It is zero for a job that only lists keys, which may take long.
	deadline time.Time

	// awaited is set once its session has shown all the replies before it. The replies
	// after it are held until it is done.
	awaited atomic.Bool
	// done gets a token when the rest is final. From then on the job is its session's again.
	done chan struct{}
	out  writer
	// err is set if the job as a whole has failed. out then says so.
	err   error
	tally tally
	// selected is the database that a transaction leaves selected.
	selected *database
	// memory is that of a large reply.
	memory account
}

// keyUse is one key of a job.
type keyUse struct {
	id keyID
	// blind is set if the job begins by replacing the key.
	blind bool
	queue *queue
}

// nameKeys notes the keys of one of the job's commands.
func (j *job) nameKeys(c *command, db *database, args []string) {
	j.writes = j.writes || c.flags&(writes|mayWrite) != 0
	if c.fold == single && c.across != nil {
		for key := range c.keys.all(args) {
			j.nameKey(keyID{db, key}, false)
		}
	} else if c.apply != nil && c.whole(args) == "" {
		for part := range c.parts(args) {
			j.nameKey(keyID{db, part[1]}, c.overwrites(part))
		}
	}
}

// nameKey stops at one key too many, for which the job is refused.
func (j *job) nameKey(id keyID, blind bool) {
	if len(j.keys) > maxKeys || j.uses(id) {
		return
	}
	j.keys = append(j.keys, keyUse{id: id, blind: blind})
	if len(j.keys) > fewKeys {
		if j.named == nil {
			j.named = map[keyID]bool{}
		}
		for _, k := range j.keys[len(j.named):] {
			j.named[k.id] = true
		}
	}
}

func (j *job) uses(id keyID) bool {
	if j.named != nil {
		return j.named[id]
	}
	return slices.ContainsFunc(j.keys, func(k keyUse) bool { return k.id == id })
}

func (j *job) isLate(now time.Time) bool { return !j.deadline.IsZero() && now.After(j.deadline) }

// run applies the job to a view. It may be called again, and has no other effect.
func (j *job) run(v *view) {
	j.out.buf, j.tally, j.selected = j.out.buf[:0], tally{inner: j.tally.inner[:0]}, nil
	v.job, v.db = j, j.db
	j.out.chargeTo(v)
	if j.tx != nil {
		j.tx.replay(v, &j.out)
	} else {
		v.execute(j.command, j.args, &j.out)
	}
	j.out.chargeTo(nil)
}

// fail makes an error the job's reply.
func (j *job) fail(err error) {
	j.err, j.tally, j.selected = err, tally{}, nil
	j.out.reset(keptReplyBytes)
	j.out.refuse(refusalOf(err))
}
