package gossip

// Most tokens that are added to a large set light no new cell. That this node has a cell does not
// show that a majority has it: it may come from a write that failed, or from a local one. So once a
// fingerprint has had many such writes, the node writes all of it to a majority, and remembers that
// state. Its cells then need no message. What a majority has stays there, through any change of the voters.

import (
	"github.com/hllmesh/hllmesh/hllset"
)

// isAcknowledged reports whether a majority is known to have a cell.
func (e *entry) isAcknowledged(params hllset.Params, c hllset.Cell) bool {
	f := e.acknowledged.Load()
	return f != nil && f.Params() == params && f.Has(c)
}

// countRepeat counts a write of a cell that the entry has, and which is sent all the same. It reports
// whether those have by now cost about as much as to send the whole fingerprint. The caller holds mu.
func (e *entry) countRepeat() (isTime bool) {
	const bytesPerRepeat = 8
	if e.repeats.Add(1) < e.memorySize()/bytesPerRepeat {
		return false
	}
	e.repeats.Store(0)
	return true
}

// acknowledgeInBackground writes an entry's fingerprint to a majority, and then notes that. After a failure, repeats will ask for it again.
func (r *Replica) acknowledgeInBackground(e *entry) {
	r.startWorker(func() {
		f, isFingerprint := r.store.sketchOf(e).(*hllset.Fingerprint)
		if !isFingerprint {
			return
		}
		if err := r.WriteQuorum(r.lifetime, []Entry{{e.key, f}}); err == nil {
			r.store.setAcknowledged(e, f)
		}
	})
}

func (c *cache) setAcknowledged(e *entry, f *hllset.Fingerprint) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.acknowledged.Store(f)

	// The entry has grown, wherever it is kept.
	c.charge(e)
	if kept, _ := c.saved.GetEntryQuietly(e.key); kept.Value == e {
		c.saved.Set(e.key, e)
	}
}
