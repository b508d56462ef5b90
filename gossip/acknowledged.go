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

// maxToAcknowledge bounds the entries that wait to be written whole. One that finds no room asks again after further repeats.
const maxToAcknowledge = 64

// acknowledgeSoon has an entry's fingerprint written to a majority in the background.
func (r *Replica) acknowledgeSoon(e *entry) {
	select {
	case r.toAcknowledge <- e:
	default:
	}
}

// runAcknowledgements makes one write at a time, of all the entries that wait, until the replica closes.
// Sets that are written alike all ask at once, and a write for each would crowd out those of the clients.
func (r *Replica) runAcknowledgements() {
	for {
		select {
		case <-r.lifetime.Done():
			return
		case first := <-r.toAcknowledge:
			entries := []*entry{first}
			for range len(r.toAcknowledge) {
				entries = append(entries, <-r.toAcknowledge)
			}
			r.acknowledge(entries)
		}
	}
}

// acknowledge writes the fingerprints of some entries to a majority, and then notes that. After a failure, repeats will ask again.
func (r *Replica) acknowledge(entries []*entry) {
	sent := make(map[*entry]*hllset.Fingerprint)
	var write []Entry
	for _, e := range entries {
		f, isFingerprint := r.store.sketchOf(e).(*hllset.Fingerprint)
		if isFingerprint && sent[e] == nil {
			sent[e] = f
			write = append(write, Entry{e.key, f})
		}
	}
	if err := r.WriteQuorum(r.lifetime, write); err != nil {
		return
	}
	for e, f := range sent {
		r.store.setAcknowledged(e, f)
	}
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
