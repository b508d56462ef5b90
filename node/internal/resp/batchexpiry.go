package resp

// This file fits the times to live of a batch to the keys that its additions make.

import (
	"time"

	"github.com/hllmesh/hllmesh/node/internal/write"
)

// minLifetime is the least time to live that a new key gets as it is made. A shorter one could end during the write.
const minLifetime = 10 * time.Second

// announceExpiries tells the first addition to each key of the first time to live that follows it, unless that has a condition.
func (b *batch) announceExpiries(calls []call) {
	if len(b.changes) == 0 {
		return
	}
	soonest := time.Now().Add(minLifetime)
	// A key's value becomes nil at that time to live.
	first := make(map[string]*write.Addition)
	for i, queued := range calls {
		if queued.ready != nil || b.parts[i].malformed != nil {
			continue
		}
		if queued.add != nil {
			addition := &b.additions[b.parts[i].at]
			if _, isKnown := first[addition.Set]; !isKnown {
				first[addition.Set] = addition
			}
			continue
		}

		change := b.changes[b.parts[i].at]
		addition := first[change.Set]
		if addition == nil {
			continue
		}
		if change.When == nil && change.At.After(soonest) {
			addition.Expires = change.At
		}
		first[change.Set] = nil
	}
}

// dropEarlyExpiries takes out the times to live that precede the addition which has made their key. It runs after the write.
func (b *batch) dropEarlyExpiries(calls []call) {
	if len(b.changes) == 0 {
		return
	}
	madeLater := make(map[string]bool)
	for i := range b.additions {
		if b.additions[i].Created {
			madeLater[b.additions[i].Set] = true
		}
	}

	kept := b.changes[:0]
	for i, queued := range calls {
		part := &b.parts[i]
		switch {
		case queued.ready != nil || part.malformed != nil:
		case queued.add != nil:
			if addition := &b.additions[part.at]; addition.Created {
				delete(madeLater, addition.Set)
			}
		case madeLater[b.changes[part.at].Set]:
			part.at = noChange
		default:
			kept = append(kept, b.changes[part.at])
			part.at = len(kept) - 1
		}
	}
	clear(b.changes[len(kept):])
	b.changes = kept
}
