package resp

// This file fits the times to live of a batch to the keys that its additions make.

import (
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/node/internal/write"
)

// minLifetime is the least time to live that a new key gets as it is made. A shorter one could end during the write.
const minLifetime = 10 * time.Second

// announceExpiries tells the first addition to each key of the first time to live that follows it, unless that has a condition.
func (b *batch) announceExpiries(calls []call) {
	if !slices.ContainsFunc(calls, call.isExpiry) {
		return
	}
	b.announced = make(map[int]*write.Addition)
	soonest := time.Now().Add(minLifetime)

	// first has the first addition to each key, and nil once a time to live has followed that.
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

		addition := first[b.namer.nameOf(queued.args[0])]
		if addition == nil {
			continue
		}
		first[addition.Set] = nil
		change, err := queued.expire(queued.name, queued.args[1:])
		if err == nil && change.When == nil && change.At.After(soonest) {
			addition.Expires = change.At
			b.announced[i] = addition
		}
	}
}

// parseExpiries fills in the parts of the times to live. It runs after the additions, which tell
// where each new key began to exist. So a time that counts from now is not used up by a slow write.
func (b *batch) parseExpiries(calls []call) {
	madeLater := make(map[string]bool)
	for i := range b.additions {
		if b.additions[i].Created {
			madeLater[b.additions[i].Set] = true
		}
	}

	for i, queued := range calls {
		if queued.ready != nil || b.parts[i].malformed != nil {
			continue
		}
		if queued.expire != nil {
			b.parts[i] = b.parseExpiry(queued, b.announced[i], madeLater)
			continue
		}
		if addition := &b.additions[b.parts[i].at]; addition.Created {
			delete(madeLater, addition.Set)
		}
	}
}

// parseExpiry is given the addition that the call was announced to, or nil, and the keys that the batch makes only after the call.
func (b *batch) parseExpiry(queued call, announced *write.Addition, madeLater map[string]bool) part {
	// To give the time again could undo another client's change since.
	if announced != nil && announced.HasExpiry {
		return part{at: withKey}
	}
	change, err := queued.expire(queued.name, queued.args[1:])
	if err != nil {
		return part{malformed: err}
	}
	change.Set = nameOf(queued.args[0])
	if madeLater[change.Set] {
		return part{at: beforeKey}
	}
	b.changes = append(b.changes, change)
	return part{at: len(b.changes) - 1}
}
